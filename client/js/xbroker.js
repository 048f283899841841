// The xbroker client for browsers and Node. It is one file, so that a page can import it from the broker.

/** @typedef {string | ArrayBuffer | ArrayBufferView} Payload */
/** @typedef {Record<string, string>} Properties */
/** @typedef {string | {xpath: string} | {key: string}} Query An oid, an XPath expression, or the XML of a key. */
/** @typedef {'connecting' | 'connected' | 'disconnected' | 'reconnected' | 'closed' | 'error'} State */
/** @typedef {'resume' | 'restart' | 'failover'} Recovery Only a resume is without loss; a hand-over is one. */
/**
 * @typedef {(message: Message) => unknown} MessageHandler A promise that it returns holds up the next message.
 *   If it throws, or the promise rejects, the message becomes a dead message.
 */
/** @typedef {(request: Message, path: string) => Payload | void | Promise<Payload | void>} RequestHandler */

/**
 * @typedef {object} Options
 * @property {string} [user] Without one, the cookie's user logs in, or else an anonymous one.
 * @property {string} [password]
 * @property {number} [permanent] A positive id, which names the user's session and makes it persistent.
 *   It queues while the program is away, and only `destroy()` ends it.
 * @property {number} [durable] Like `permanent`, but `close()` ends the session and its queue.
 * @property {number} [timeout] The idle milliseconds that end the session. A permanent or durable one has none.
 * @property {number} [maxSessions]
 * @property {boolean} [clearSessions]
 * @property {Properties} [properties] Proposed session properties.
 * @property {string} [qos] Further elements of the ConnectQos.
 * @property {MessageHandler} [onMessage] Gets point-to-point messages, and the updates of subscriptions that others have made.
 * @property {MessageHandler} [onResumed] Gets the updates of a resumed session's subscriptions that have no handler.
 * @property {number} [resumeGrace] How long they wait for their `subscribe` without it; 30,000 milliseconds by default.
 * @property {Record<string, RequestHandler>} [onRequest] By path, answers the requests that are addressed to this session.
 * @property {(event: StateEvent) => void} [onState] Listens to the event `state` from the start, so it gets `connected` too.
 * @property {number} [reconnectionTimeout] 60,000 milliseconds by default; 0 for no reconnection.
 * @property {(attempt: number) => number | undefined} [reconnect] The milliseconds before an attempt, or undefined to give up.
 * @property {number} [heartbeat] 10,000 milliseconds by default, and in a cluster a quarter of its lease.
 *   Three silent beats are a broken connection.
 * @property {'websocket' | 'poll'} [transport] By default a WebSocket, or polling if none can be opened.
 * @property {'omit' | 'same-origin' | 'include'} [credentials] Whether polling sends cookies, as for fetch.
 * @property {any} [WebSocket] The class to use where there is no global one.
 */

/**
 * @typedef {object} PublishOptions
 * @property {boolean} [persistent]
 * @property {number} [priority] From 0 to 9.
 * @property {number} [lifeTime] In milliseconds; 0 reaches only the present subscribers.
 * @property {string} [to] A user or session, for a point-to-point message.
 * @property {Properties} [properties]
 * @property {string} [qos] Further elements of the PublishQos.
 */

/**
 * @typedef {object} SelectOptions
 * @property {number} [history] So many messages of each topic, oldest first; -1 for all.
 * @property {string} [qos] Further elements of the QoS, such as a filter.
 */

/** @typedef {SelectOptions & {conflate?: boolean, oneway?: boolean}} SubscribeOptions */
/** @typedef {{id: string, unsubscribe: () => Promise<void>}} Subscription */
/** @typedef {{scope?: 'session' | 'connection', signal?: AbortSignal}} LockOptions */

/**
 * @typedef {object} Choice
 * @property {string[]} [properties] The keys of the session properties that are wanted, among which may be
 *   {@link ALL_FIXED_PROPERTIES} and {@link ALL_USER_PROPERTIES}. By default all are.
 */

/**
 * @typedef {object} SessionEvent
 * @property {'opened' | 'updated' | 'disconnected' | 'reconnected' | 'closed'} event
 * @property {string} [reason] That of `closed`.
 * @property {Properties} properties
 */

/**
 * @typedef {object} SubscriptionStatus
 * @property {string} session The `$SessionId` of its owner.
 * @property {string} id
 * @property {'EXACT' | 'XPATH' | 'DOMAIN'} queryType
 * @property {string} query The oid, the expression or the domain.
 * @property {string} qos The XML of the SubscribeQos.
 * @property {boolean} persistent
 * @property {string[]} topics The first thousand oids, sorted, of those that it receives and the caller may read.
 * @property {number} topicCount
 */

/** @typedef {{principal: string, password: string, properties: Properties, proposed: Properties}} Applicant */
/** @typedef {{verdict: 'allow' | 'deny' | 'abstain', roles?: string[], properties?: Properties}} Decision */

/**
 * @typedef {object} Lock
 * @property {string} name
 * @property {bigint} sequence Higher than that of any earlier grant.
 * @property {AbortSignal} signal Aborts when the lock is released or lost. In a cluster that is also when the
 *   broker has been silent for three quarters of a lease, which is before another session can get the lock.
 * @property {() => Promise<boolean>} release Tells whether it was still held.
 */

/** Stands for all session properties that start with `$`. */
export const ALL_FIXED_PROPERTIES = '(fixed)';
/** Stands for all user-defined session properties. */
export const ALL_USER_PROPERTIES = '(user)';

const NO_CONNECTION = 'communication.noConnection';
const SESSION_LOST = 'communication.noConnection.dead';
const HAND_OVER = 'communication.noConnection.handOver';
const STORE_UNAVAILABLE = 'resource.db.unavailable';
const ACCESS_DENIED = 'user.security.authentication.accessDenied';

/** Marks the ids of a borrower's subscriptions, so that the owner knows those that a crash has left behind. */
const BORROWED = 'borrowed-';

const ACK_BYTES = 32 << 10;
const MAX_UNACKNOWLEDGED_BYTES = 64 << 20;
const MAX_UNHANDLED_BYTES = 256 << 20;
/** A batch is acknowledged whole, so this bounds what is repeated after a session is left. */
const BATCH = 100;
const MAX_REASON_LENGTH = 1000;
const HEARTBEAT_MILLIS = 10_000;
const SILENT_BEATS = 3;
const BEATS_PER_LEASE = 4;
/** How often the watchdog looks at the locks. */
const LOOKS_PER_LEASE = 32;
/** The head start of each URL over the next, at the first login and in a fail over. */
const LOGIN_STAGGER_MILLIS = 1000;
const FAILOVER_STAGGER_MILLIS = 50;
/** An older call is not repeated, since the cluster may have forgotten it. */
const REPEAT_MILLIS = 60_000;
/** How long polling waits for the broker's last words once it cannot send. */
const LAST_WORDS_MILLIS = 500;
const UPGRADE_MILLIS = 5000;
const CLOSE_MILLIS = 3000;
const HANDLER_GRACE_MILLIS = 1000;
const RENEWAL_MILLIS = 30_000;
const LOCK_RETRY_MILLIS = 100;
/** The longest disconnection that locks outlast in a cluster that names no lease. */
const CLUSTER_LOCK_MILLIS = 500;

/** A refusal by the broker, or the loss of the way to it. */
export class BrokerError extends Error {
  /** @param {string} code @param {string} message */
  constructor(code, message) {
    super(message);
    this.name = 'BrokerError';
    /** Such as `user.illegalArgument`. */
    this.code = code;
  }

  /** Tells whether the code is this one, or lies below it. @param {string} code */
  is(code) {
    return `${this.code}.`.startsWith(`${code}.`);
  }
}

/** @param {unknown} error @param {...string} codes */
const hasCode = (error, ...codes) => error instanceof BrokerError && codes.some((code) => error.is(code));

/** The broker has answered, and would say the same again. @param {unknown} error */
const isRefusal = (error) => hasCode(error, SESSION_LOST, 'user');

/** Bytes that have come from the broker. */
export class Content {
  #wire;

  /** @param {string | {base64: string}} wire */
  constructor(wire) {
    this.#wire = wire;
  }

  /** Whether they are UTF-8. */
  get isText() {
    return typeof this.#wire === 'string';
  }

  /** @returns {string} */
  get text() {
    return typeof this.#wire === 'string' ? this.#wire : new TextDecoder().decode(this.bytes);
  }

  /** @returns {Uint8Array} */
  get bytes() {
    return typeof this.#wire === 'string' ? utf8.encode(this.#wire) : Uint8Array.from(atob(this.#wire.base64), (c) => c.charCodeAt(0));
  }
}

/** What a subscription or a get receives. */
export class Message extends Content {
  /** @param {any} wire */
  constructor(wire) {
    super(wire.content);
    /** @type {string} */ this.oid = wire.oid;
    /** @type {string} */ this.sender = wire.sender;
    /** Unix nanoseconds, unique in the broker. */ this.received = BigInt(wire.received);
    /** @type {string} */ this.subscriptionId = wire.subscriptionId ?? '';
    /** `ERASED` in the notice that a topic is gone. @type {string} */ this.state = wire.state ?? 'OK';
    /** Above 0 if it may have come before. @type {number} */ this.redeliver = wire.redeliver ?? 0;
    /** Whether it was there before the subscription. @type {boolean} */ this.initial = wire.initial ?? false;
    /** @type {Properties} */ this.properties = wire.properties ?? {};
    /** The XML of the key. @type {string} */ this.key = wire.key;
    /** The XML of the QoS. @type {string} */ this.qos = wire.qos;
  }
}

/** The event `state` of a session. */
export class StateEvent extends Event {
  /** @param {State} state @param {{previous?: State, error?: Error, recovery?: Recovery}} about */
  constructor(state, { previous = 'connecting', error, recovery }) {
    super('state');
    this.state = state;
    /** The state that the session has left. */ this.previous = previous;
    /** The cause of `disconnected` and `error`. */ this.error = error;
    /** The kind of a `reconnected`. */ this.recovery = recovery;
  }
}

/** Returns a value as a string of a session filter. @param {string} value */
export const quote = (value) => `"${value.replace(/[\\"']/g, '\\$&')}"`;

/** Returns roles as the property `$Roles` has them. @param {Iterable<string>} roles */
export const formatRoles = (roles) => [...new Set(roles)].sort().map(quote).join(',');

/** Returns the roles in the property `$Roles`. @param {string} text @returns {string[]} */
export function parseRoles(text) {
  const quoted = /"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'/gs;
  if (/[^\s,]/.test(text.replace(quoted, ''))) throw new TypeError(`${text} is not a list of quoted roles`);
  return (text.match(quoted) ?? []).map((role) => role.slice(1, -1).replace(/\\([\\"'])/g, '$1'));
}

/** Returns text as it must stand in XML. @param {string} text */
export const escapeXML = (text) => text.replace(/[<>&'"\t\r\n]/g, (c) => `&#${c.charCodeAt(0)};`);

const utf8 = new TextEncoder();

/** @param {Uint8Array} bytes */
const base64 = (bytes) => btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''));

/** @param {Payload} payload */
function toWire(payload) {
  if (typeof payload === 'string') return payload;
  if (payload instanceof ArrayBuffer) return { base64: base64(new Uint8Array(payload)) };
  if (ArrayBuffer.isView(payload)) return { base64: base64(new Uint8Array(payload.buffer, payload.byteOffset, payload.byteLength)) };
  throw new TypeError('content must be a string or bytes');
}

/** @param {Query} query */
const keyOf = (query) => (typeof query === 'string' ? { oid: query } : query);

/** Returns an element, or nothing if it would say nothing. @param {string} name @param {Record<string, unknown>} attributes */
function element(name, attributes, inner = '') {
  const given = Object.entries(attributes).filter(([, value]) => value !== undefined);
  const spelled = given.map(([key, value]) => ` ${key}='${escapeXML(String(value))}'`).join('');
  return spelled || inner ? `<${name}${spelled}>${inner}</${name}>` : '';
}

/** @param {string} name @param {unknown} value */
const setting = (name, value) => element(name, {}, escapeXML(String(value ?? '')));

/** Base64 keeps outer blanks, and what XML cannot hold. @param {Properties} [properties] */
const clientProperties = (properties = {}) =>
  Object.entries(properties)
    .map(([name, value]) =>
      /^[!-~]*$/.test(value)
        ? element('clientProperty', { name }, escapeXML(String(value)))
        : element('clientProperty', { name, encoding: 'base64', charset: 'UTF-8' }, base64(utf8.encode(value))),
    )
    .join('');

/** @param {...(string | undefined)} elements */
const qosOf = (...elements) => `<qos>${elements.join('')}</qos>`;

/** @param {SelectOptions} o */
const selection = (o) => (o.history === undefined ? '' : element('history', { numEntries: o.history, newestFirst: false })) + (o.qos ?? '');

/** @param {Query} query @param {Payload} content @param {PublishOptions} o */
const publication = (query, content, o) => ({
  ...keyOf(query),
  content: toWire(content),
  qos: qosOf(
    setting('persistent', o.persistent),
    setting('priority', o.priority),
    element('expiration', { lifeTime: o.lifeTime }),
    setting('destination', o.to),
    clientProperties(o.properties),
    o.qos,
  ),
});

/** FNV-1a, since crypto.subtle is missing on plain HTTP. @param {string} text */
const digest = (text) =>
  utf8.encode(text).reduce((hash, byte) => BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100000001b3n), 0xcbf29ce484222325n).toString(16);

/** Resolves after a time, or when a promise or a signal ends it. @param {number} millis @param {Promise<unknown> | AbortSignal} sooner */
const pause = (millis, sooner) =>
  new Promise((resolve) => {
    const end = () => {
      clearTimeout(timer);
      if (sooner instanceof AbortSignal) sooner.removeEventListener('abort', end);
      resolve(undefined);
    };
    const timer = setTimeout(end, millis);
    if (!(sooner instanceof AbortSignal)) sooner.then(end, end);
    else if (sooner.aborted) end();
    else sooner.addEventListener('abort', end);
  });

/** From 0.1 to 5 seconds, with jitter, so that the clients of a restarted broker do not all come at once. @param {number} attempt */
const backoff = (attempt) => Math.min(100 * 2 ** attempt, 5000) * (0.5 + Math.random());

/** These take about 15 seconds, which covers the election of a cluster's leader. */
const QUICK_ATTEMPTS = 100;

/** At once, then several times a second, and then every second. @param {number} attempt */
function eager(attempt) {
  if (attempt === 0) return 0;
  const wait = attempt <= QUICK_ATTEMPTS ? Math.min(10 * 2 ** attempt, 150) : 1000;
  return wait * (0.5 + Math.random());
}

/** The moment at which it was made. */
class Instant {
  steady = performance.now();
  #wall = Date.now();

  /** In milliseconds. It asks both clocks, since the steady one may stand still while the machine sleeps. */
  get age() {
    return Math.max(performance.now() - this.steady, Date.now() - this.#wall);
  }
}

/** Returns what a handler has thrown as a reason for the broker. @param {unknown} thrown */
function reasonOf(thrown) {
  try {
    const text = thrown instanceof Error ? thrown.message || thrown.name : thrown;
    return String(text).slice(0, MAX_REASON_LENGTH);
  } catch {
    return 'the handler has failed'; // not every value has a text
  }
}

/** One connection, which carries lines of JSON. */
class Link {
  /** @type {(line: string) => void} */ onLine = () => {};
  /** @type {(line: string) => void} */ send = () => {};
  /** Is called at each sign of life. */ onHeard = () => {};
  /** @type {'websocket' | 'poll'} */ transport = 'websocket';
  silentBeats = 0;
  /** Whether it was closed for lack of an answer. */ wasSilent = false;
  #life = new AbortController();
  signal = this.#life.signal;
  /** Resolves with the cause of its end. @type {Promise<Error>} */
  ended = new Promise((resolve) => this.signal.addEventListener('abort', () => resolve(this.signal.reason)));

  /** @param {URL} base */
  constructor(base) {
    this.base = base;
  }

  /** @param {string} why */
  close(why = 'the connection is closed') {
    this.#life.abort(new BrokerError(NO_CONNECTION, `${this.base.origin}: ${why}`));
  }

  /** @param {Error} cause */
  abort(cause) {
    this.#life.abort(cause);
  }

  /** Closes it for lack of an answer. @param {string} why */
  giveUp(why) {
    if (this.signal.aborted) return;
    this.wasSilent = true;
    this.close(why);
  }

  #hear() {
    this.silentBeats = 0;
    this.onHeard();
  }

  /** @param {string} line */
  #receive(line) {
    this.#hear();
    if (!this.signal.aborted) this.onLine(line);
  }

  /** Fails if the link ends first. @template T @param {Promise<T>} step @returns {Promise<T>} */
  within(step) {
    return Promise.race([step, this.ended.then((cause) => Promise.reject(cause))]);
  }

  /** @param {Options} options */
  async openWebSocket(options) {
    const Socket = options.WebSocket ?? globalThis.WebSocket;
    if (!Socket) throw new BrokerError(NO_CONNECTION, 'there is no WebSocket class here');
    const socket = new Socket(new URL('ws', this.base).href.replace(/^http/, 'ws'));
    socket.onmessage = (/** @type {MessageEvent} */ event) => this.#receive(event.data);
    socket.onclose = socket.onerror = () => this.close('the WebSocket has failed');
    this.ended.then(() => socket.close());
    this.send = (line) => this.signal.aborted || socket.send(line);
    const timer = setTimeout(() => this.close('the WebSocket does not open'), UPGRADE_MILLIS);
    await this.within(new Promise((resolve) => (socket.onopen = resolve))).finally(() => clearTimeout(timer));
  }

  /** @param {Options} options */
  async openPoll({ credentials }) {
    this.transport = 'poll';
    /** Runs requests until one fails, which ends the link. @param {() => Promise<unknown>} work */
    const guarded = (work) => work().catch((error) => this.close(error.cause?.message ?? error.message));
    /** @param {string} step @param {string} body */
    const post = async (step, body) => {
      // A signal of its own, since fetch leaves its listener on one that lasts.
      const request = new AbortController();
      this.signal.throwIfAborted();
      this.signal.addEventListener('abort', () => request.abort(), { signal: request.signal });
      try {
        const response = await fetch(new URL(`poll/${step}`, this.base), { method: 'POST', body, credentials, signal: request.signal });
        if (!response.ok) throw new Error(`${response.status} ${(await response.text()).trim().slice(0, 200)}`);
        return await response.arrayBuffer();
      } finally {
        request.abort();
      }
    };
    const decoder = new TextDecoder();
    let [secret, unsent, sending, sends] = ['', '', false, 0];
    await guarded(async () => (secret = decoder.decode(await post('open', ''))));
    this.signal.throwIfAborted();
    this.send = (line) => {
      unsent += `${line}\n`;
      if (sending) return;
      sending = true;
      guarded(async () => {
        for (await null; unsent; ) {
          const body = `${secret} ${++sends}\n${unsent}`;
          unsent = '';
          await post('send', body).catch(async (error) => {
            await pause(LAST_WORDS_MILLIS, this.signal); // the reason may be on its way, such as a hand-over
            throw error;
          });
        }
        sending = false;
      });
    };
    guarded(async () => {
      for (let rest = '', receives = 1; ; receives++) {
        const lines = decoder.decode(await post('receive', `${secret} ${receives}\n`), { stream: true }).split('\n');
        if (lines[0]) this.#hear();
        lines[0] = rest + lines[0];
        rest = lines.pop() ?? '';
        lines.forEach((line) => this.#receive(line));
      }
    });
  }
}

/**
 * Opens links to several URLs side by side, so that a silent one holds up no other.
 * A node of a cluster lets a link open only while it has a leader. Nothing is sent on them here.
 */
class Scout {
  /** @type {URL[]} */ #queued = [];
  /** Those that are being opened, or whose findings have not been taken. @type {Set<URL>} */ #open = new Set();
  /** Each is an open link, or why there is none. @type {{base: URL, link?: Link, error?: unknown}[]} */
  #findings = [];
  /** @type {ReturnType<typeof setTimeout> | undefined} */ #due;
  /** @type {ReturnType<typeof setTimeout> | undefined} */ #nextRound;
  #life = new AbortController();
  #wake = () => {};

  /**
   * @param {(base: URL, signal: AbortSignal) => Promise<Link>} open
   * @param {number} stagger The head start of each URL over the next.
   */
  constructor(open, stagger) {
    this.open = open;
    this.stagger = stagger;
  }

  get hasPlan() {
    return this.#nextRound !== undefined;
  }

  /** Whether a finding is still to come. */
  get isOut() {
    return this.hasPlan || this.#open.size > 0 || this.#queued.length > 0;
  }

  /** Tries, in their order, those that are not being tried already. @param {URL[]} bases */
  send(bases) {
    const fresh = bases.filter((base) => !this.#open.has(base) && !this.#queued.includes(base));
    this.#queued.push(...fresh);
    if (this.#due === undefined) this.#startNext();
  }

  /** @param {number} millis @param {URL[]} bases */
  sendAfter(millis, bases) {
    this.#nextRound = setTimeout(() => {
      this.#nextRound = undefined;
      this.send(bases);
    }, millis);
  }

  #startNext() {
    clearTimeout(this.#due);
    const base = this.#queued.shift();
    this.#due = this.#queued.length > 0 ? setTimeout(() => this.#startNext(), this.stagger) : undefined;
    if (!base) return;
    this.#open.add(base);
    this.open(base, this.#life.signal).then(
      (link) => this.#note({ base, link }),
      (error) => this.#note({ base, error }),
    );
  }

  /** @param {{base: URL, link?: Link, error?: unknown}} finding */
  #note(finding) {
    if (this.#life.signal.aborted) return finding.link?.close();
    this.#findings.push(finding);
    if (!finding.link) this.#startNext();
    this.#wake();
  }

  /** Waits for a finding, whose link is then the caller's. It fails after a recall. */
  async next() {
    for (;;) {
      this.#life.signal.throwIfAborted();
      const finding = this.#findings.shift();
      if (finding) {
        this.#open.delete(finding.base);
        return finding;
      }
      await new Promise((resolve) => (this.#wake = () => resolve(undefined)));
    }
  }

  /** Closes all links that have not been taken. */
  recall() {
    clearTimeout(this.#due);
    clearTimeout(this.#nextRound);
    this.#life.abort();
    this.#findings.forEach((finding) => finding.link?.close());
    this.#wake();
  }
}

/** A call that has had no answer. */
class Call {
  /** Its position in the present stream. */ end = 0;
  sent = new Instant();
  /** Whether an earlier stream may have brought it to the broker. */ mayHaveArrived = false;

  /** @param {string} line @param {(result: any) => void} resolve @param {(error: Error) => void} reject */
  constructor(line, resolve, reject) {
    this.line = line;
    this.resolve = resolve;
    this.reject = reject;
  }
}

/** @typedef {(rejected: {index: number, message: string}[]) => void} Done Answers a batch of updates. */

/** The messages since a login, over however many links. Each side counts the bytes that it has got. */
class Stream {
  /** @type {Link | undefined} */ #link;
  /** What is not acknowledged, by the position of its end. @type {Map<number, string>} */ #kept = new Map();
  /** The starts of the updates whose handlers are not done. @type {Set<number>} */ #unhandled = new Set();
  /** @type {Map<number, Call>} */ #calls = new Map();
  /** The ends of the kept lines that are oneway publishes. @type {Set<number>} */ #oneways = new Set();
  /** @type {Error | undefined} */ #ended;
  #sent = 0;
  /** Nothing beyond this position has gone to a link. */ #written = 0;
  #peerHas = 0;
  #acknowledged = 0;
  #lastId = 0;
  received = 0;
  /** The broker resumes only a stream that it has got a message on. */ confirmed = false;
  /** Whether the broker is a cluster that can tell a repeated call. */ remembersCalls = false;
  /** Whether the broker has handed over. Its last acknowledgement is then exact. */ isHandedOver = false;

  /**
   * @param {{stream: string, timeoutMillis: number, maxBytes: number} | undefined} recovery
   * @param {{update: (messages: Message[], done: Done) => void, closed: (cause: Error) => void}} listener
   */
  constructor(recovery, listener) {
    this.recovery = recovery;
    this.listener = listener;
  }

  /** Goes on from the position that the broker has reached. @param {Link} link @param {number} position */
  attach(link, position) {
    this.#forget(position);
    this.#link = link;
    link.onLine = (line) => this.#receive(line);
    this.#kept.forEach((line) => link.send(line));
    this.#written = this.#sent;
  }

  /**
   * Sends, in their order, the calls that an earlier stream has left unanswered,
   * and its oneway publishes that are known to have had no effect.
   * @param {Stream} old
   */
  succeed(old) {
    const sendings = [];
    for (const [id, call] of old.#calls) {
      call.mayHaveArrived ||= call.end <= old.#written;
      sendings.push({ end: call.end, send: () => this.#sendAgain(id, call) });
    }
    for (const [end, line] of old.#kept) {
      const isUnserved = old.isHandedOver || end > old.#written;
      if (isUnserved && old.#oneways.has(end)) sendings.push({ end, send: () => this.#sendOneway(line) });
    }
    this.#lastId = old.#lastId;
    old.#calls.clear();
    sendings.sort((a, b) => a.end - b.end).forEach(({ send }) => send());
  }

  /** @param {number} id @param {Call} call */
  #sendAgain(id, call) {
    if (!call.mayHaveArrived) call.sent = new Instant();
    const line = call.mayHaveArrived ? `{"repeat":true,${call.line.slice(1)}` : call.line;
    const size = utf8.encode(line).length;
    if (call.sent.age > REPEAT_MILLIS || size > this.#maxBytes) {
      call.reject(new BrokerError(NO_CONNECTION, 'the call cannot be repeated; it may have taken effect'));
      return;
    }
    this.#sendCall(id, call, line, size);
  }

  /** @param {number} id @param {Call} call @param {string} line @param {number} size */
  #sendCall(id, call, line, size) {
    this.#send(line, size);
    call.end = this.#sent;
    this.#calls.set(id, call);
  }

  get #maxBytes() {
    return this.recovery?.maxBytes ?? Infinity;
  }

  /** @param {Error} cause */
  end(cause) {
    this.#ended ??= cause;
    this.#calls.forEach((call) => call.reject(cause));
    this.#calls.clear();
    this.#kept.clear();
    this.#oneways.clear();
  }

  /** @param {string} method @param {object} [params] @returns {Promise<any>} */
  call(method, params) {
    return new Promise((resolve, reject) => {
      const id = ++this.#lastId;
      const { line, size } = this.#encode({ id, method, params });
      this.#sendCall(id, new Call(line, resolve, reject), line, size);
    });
  }

  /** Sends a call that gets no answer. @param {string} method @param {object} params */
  tell(method, params) {
    const { line, size } = this.#encode({ method, params });
    this.#sendOneway(line, size);
  }

  /** @param {string} line */
  #sendOneway(line, size = utf8.encode(line).length) {
    this.#send(line, size);
    if (this.remembersCalls) this.#oneways.add(this.#sent);
  }

  /**
   * Fails for a message that is over a limit. One without content, such as a lock's release, gets past a full buffer.
   * @param {{id?: number, method: string, params?: object}} message
   */
  #encode(message) {
    const line = JSON.stringify(message);
    const size = utf8.encode(line).length;
    if (this.#ended) throw this.#ended;
    if (size > this.#maxBytes) {
      throw new BrokerError('resource.overflow', `${size} bytes are more than the broker's limits.requestBytes`);
    }
    const hasContent = message.params && 'content' in message.params;
    const room = hasContent ? MAX_UNACKNOWLEDGED_BYTES : 2 * MAX_UNACKNOWLEDGED_BYTES;
    if (this.#sent - this.#peerHas > room) throw new BrokerError('resource.overflow', 'too much waits to be sent');
    return { line, size };
  }

  /** @param {string} line */
  #send(line, size = line.length) {
    if (this.#ended) return;
    if (this.recovery) this.#kept.set((this.#sent += size + 1), line);
    if (!this.#link || this.#link.signal.aborted) return;
    this.#link.send(line);
    this.#written = this.#sent;
  }

  /** @param {number} position */
  #forget(position) {
    for (const end of this.#kept.keys()) {
      if (end > position) break;
      this.#kept.delete(end);
      this.#oneways.delete(end);
    }
    this.#peerHas = position;
  }

  /** Only what is handled counts, which slows the broker down to the pace of the handlers. */
  acknowledge(least = ACK_BYTES) {
    const handled = this.#unhandled.values().next().value ?? this.received;
    if (this.received - handled > MAX_UNHANDLED_BYTES) this.listener.closed(new BrokerError(SESSION_LOST, 'the handlers are too far behind'));
    if (!this.recovery || handled - this.#acknowledged < least) return;
    this.#acknowledged = handled;
    this.#send(JSON.stringify({ method: 'ack', params: { received: handled } }));
  }

  /** @param {number | undefined} id @param {Parameters<Done>[0]} rejected */
  #answer(id, rejected = []) {
    if (id === undefined) return;
    // A broker that does not know `rejected` goes by the error, and makes dead messages of the whole batch.
    const outcome = rejected.length > 0 ? { error: { message: rejected[0].message }, rejected } : { result: true };
    const line = JSON.stringify({ id, ...outcome });
    this.#send(line, utf8.encode(line).length);
  }

  /** @param {string} line */
  #receive(line) {
    const { id, method, params, result, error } = JSON.parse(line);
    const start = this.received;
    this.received += utf8.encode(line).length + 1;
    if (method === 'update') {
      this.#unhandled.add(start);
      this.listener.update(params.messages.map((/** @type {any} */ wire) => new Message(wire)), (rejected) => {
        this.#answer(id, rejected);
        this.#unhandled.delete(start);
        this.acknowledge();
      });
    } else if (method === 'ack') {
      this.#forget(params.received);
    } else if (method === 'closed') {
      this.listener.closed(new BrokerError(params.code, params.message));
    } else if (method) {
      this.#answer(id);
    } else if (error?.code !== HAND_OVER || !this.remembersCalls) { // else the call goes to the successor
      const call = this.#calls.get(id);
      this.#calls.delete(id);
      if (error) call?.reject(new BrokerError(error.code, error.message));
      else call?.resolve(result);
    }
    this.acknowledge();
  }
}

/** What a session knows of a lock that it holds. */
class Holding {
  /** When the broker was last heard while the grant was not in doubt. */ heardAt = new Instant();
  isInDoubt = false;

  /** @param {Lock} lock @param {string} scope @param {AbortController} held */
  constructor(lock, scope, held) {
    this.lock = lock;
    this.scope = scope;
    this.held = held;
  }
}

/**
 * Keeps a session's view of its locks the same as the broker's. Calls for one name take turns.
 *
 * A cluster passes a lock on no sooner than a lease after it has given up the holder's node. So a holder that has
 * not heard from the broker for three quarters of a lease gives its locks up, and has the last quarter to stop.
 * The broker's own notice can wait behind a slow handler. So after a reconnection, what is heard counts
 * for a lock only once the broker has confirmed its grant.
 */
class Locks {
  /** The cluster's, in milliseconds; 0 without one. */ lease = 0;
  /** Is set by each sign of life from the broker, and cleared by the watchdog. */ hasHeard = false;
  /** Is called once in a beat of the lease while a lock is held. */ onBeat = () => {};
  /** @type {ReturnType<typeof setInterval> | undefined} */ #watchdog;
  /** @type {Map<string, Holding>} */ #held = new Map();
  /** @type {Map<string, Promise<unknown>>} */ #turns = new Map();
  /** The calls that wait, behind which no try must queue. @type {Set<{name: string, given: AbortController}>} */ #waits = new Set();
  /** Broken connections and notices of a loss. Either may overtake the answer with the grant that it voids. */ #setbacks = 0;

  /** @param {Session} session @param {(error: unknown) => boolean} isPassing Tells whether a call has only met a restart, or a leader that is stepping down. */
  constructor(session, isPassing) {
    this.session = session;
    this.isPassing = isPassing;
  }

  /** @template T @param {string} name @param {() => Promise<T>} work */
  #inTurn(name, work) {
    const outcome = (this.#turns.get(name) ?? Promise.resolve()).then(work);
    /** @type {Promise<unknown>} */
    const over = outcome.catch(() => {}).then(() => this.#turns.get(name) === over && this.#turns.delete(name));
    this.#turns.set(name, over);
    return outcome;
  }

  /** Tells whether the session was the owner, or may have been when an earlier attempt came. @param {string} name */
  async #giveBack(name) {
    for (let retried = false; ; retried = true) {
      try {
        return (await this.session.call('lock.release', { name })) || retried;
      } catch (error) {
        if (!this.isPassing(error)) throw error;
        await pause(LOCK_RETRY_MILLIS, this.session.signal);
      }
    }
  }

  /** @param {string} name @param {LockOptions} options @param {number} waitMillis @returns {Promise<Lock | undefined>} */
  acquire(name, { scope = 'session', signal }, waitMillis) {
    const wait = { name, given: new AbortController() };
    if (waitMillis !== 0) this.#waits.add(wait);
    else if (!this.#held.has(name) && [...this.#waits].some((other) => other.name === name)) return Promise.resolve(undefined);
    return new Promise((resolve, reject) => {
      const giveUp = () => wait.given.abort(signal?.reason);
      wait.given.signal.addEventListener('abort', () => reject(wait.given.signal.reason));
      if (signal?.aborted) giveUp();
      signal?.addEventListener('abort', giveUp);
      this.#inTurn(name, () => this.#pursue(name, scope, waitMillis, wait.given.signal))
        .then(resolve, reject)
        .finally(() => signal?.removeEventListener('abort', giveUp));
    }).finally(() => this.#waits.delete(wait));
  }

  /** Resolves when no wait can bring the session a lock any more. @param {Error} cause */
  stopWaiting(cause) {
    this.#waits.forEach((wait) => wait.given.abort(cause));
    return Promise.all(this.#turns.values());
  }

  /** @param {string} name @param {string} scope @param {number} waitMillis @param {AbortSignal} signal */
  async #pursue(name, scope, waitMillis, signal) {
    const cancel = () => this.session.call('lock.cancel', { name }).catch(() => {});
    signal.throwIfAborted();
    signal.addEventListener('abort', cancel);
    try {
      let hasAskedAgain = false;
      while (!signal.aborted) {
        const setbacks = this.#setbacks;
        const asked = new Instant();
        const { acquired, sequence } = await this.session.call('lock.acquire', { name, scope, waitMillis }).catch((error) => {
          if (!this.isPassing(error)) throw error;
          return {};
        });
        // A late grant may have waited for a suspended program, while the cluster has passed the lock on.
        const mayBeStale = acquired && this.lease > 0 && asked.age > this.lease / BEATS_PER_LEASE;
        hasAskedAgain = mayBeStale && !hasAskedAgain;
        if (hasAskedAgain) continue;
        const isCertain = setbacks === this.#setbacks && acquired !== undefined;
        if (isCertain && acquired && !signal.aborted) return this.#adopt(name, scope, BigInt(sequence));
        if (isCertain && !acquired && waitMillis === 0) return undefined;
        if (!acquired) await pause(LOCK_RETRY_MILLIS, signal);
      }
    } finally {
      signal.removeEventListener('abort', cancel);
    }
    if (!this.#held.has(name)) await this.#giveBack(name); // it may have been granted to nobody who knows
    throw signal.reason;
  }

  /** @param {string} name @param {string} scope @param {bigint} sequence */
  #adopt(name, scope, sequence) {
    const before = this.#held.get(name);
    if (before?.lock.sequence === sequence) {
      if (scope === 'connection') before.scope = scope;
      return before.lock;
    }
    before?.held.abort();
    const held = new AbortController();
    const expire = () => this.#expire(); // in a program that was suspended, the watchdog may not have run yet
    /** @type {Lock} */
    const lock = {
      name,
      sequence,
      get signal() {
        expire();
        return held.signal;
      },
      release: () => this.#release(lock),
    };
    this.#held.set(name, new Holding(lock, scope, held));
    this.#startWatchdog();
    return lock;
  }

  #startWatchdog() {
    if (this.lease === 0 || this.#watchdog !== undefined) return;
    // What is read after a look may have waited in a buffer since the look before, if the program
    // was suspended between the two. So it counts as heard at that earlier one.
    let lastLook = new Instant();
    let lookBefore = lastLook;
    let lastBeat = lastLook;
    this.#watchdog = setInterval(() => {
      if (this.hasHeard) this.extend(lookBefore);
      else this.#expire();
      this.hasHeard = false;
      lookBefore = lastLook;
      lastLook = new Instant();
      if (lastBeat.age < this.lease / BEATS_PER_LEASE) return;
      lastBeat = lastLook;
      this.onBeat();
    }, this.lease / LOOKS_PER_LEASE);
  }

  /** Notes that the broker was heard at that time, which saves no overdue lock. @param {Instant} heardAt */
  extend(heardAt) {
    this.#expire();
    for (const holding of this.#held.values()) {
      if (!holding.isInDoubt && heardAt.steady > holding.heardAt.steady) holding.heardAt = heardAt;
    }
  }

  /** Gives up the locks for which the broker has not been heard for too long. */
  #expire() {
    if (this.lease === 0) return;
    const limit = (SILENT_BEATS * this.lease) / BEATS_PER_LEASE;
    for (const { lock, heardAt } of [...this.#held.values()]) {
      if (heardAt.age >= limit) this.#surrender(lock);
    }
  }

  /** Gives up a lock that the program still uses. The release waits, so that it can stop first. @param {Lock} lock */
  #surrender({ name, sequence }) {
    if (this.#held.get(name)?.lock.sequence !== sequence) return;
    const release = async () => {
      await pause(this.lease / BEATS_PER_LEASE, this.session.signal);
      if (!this.#held.has(name)) await this.#giveBack(name);
    };
    this.#inTurn(name, release).catch(() => {}); // it fails only with the session
    this.#forget(name, sequence); // last, so that a listener which asks again waits for the release
  }

  /** Asks the broker, after a reconnection or a change of rights, whether each grant still stands. It never fails. */
  reconfirm() {
    const answers = [];
    for (const holding of this.#held.values()) {
      holding.isInDoubt = true;
      const answer = this.#inTurn(holding.lock.name, () => this.#verify(holding));
      answers.push(answer.catch(() => this.#surrender(holding.lock)));
      this.#startWatchdog();
    }
    return Promise.all(answers);
  }

  /** Ends the doubt about a lock, one way or the other. @param {Holding} holding */
  async #verify(holding) {
    const { lock, scope, held } = holding;
    while (!held.signal.aborted) {
      const setbacks = this.#setbacks;
      const asked = new Instant();
      const grant = await this.session.call('lock.acquire', { name: lock.name, scope, waitMillis: 0 }).catch((error) => {
        if (!this.isPassing(error)) throw error;
        return pause(LOCK_RETRY_MILLIS, held.signal);
      });
      if (!grant) continue;
      if (!grant.acquired || BigInt(grant.sequence) !== lock.sequence) {
        const isForgotten = held.signal.aborted;
        this.#surrender(lock); // whose release also returns a new grant
        if (isForgotten && grant.acquired) await this.#giveBack(lock.name);
        return;
      }
      if (setbacks !== this.#setbacks) continue;
      holding.isInDoubt = false;
      this.extend(asked);
      return;
    }
  }

  /** @param {Lock} lock @returns {Promise<boolean>} */
  async #release(lock) {
    this.#expire();
    if (!this.#forget(lock.name, lock.sequence)) return false;
    return this.#inTurn(lock.name, async () => !this.#held.has(lock.name) && this.#giveBack(lock.name));
  }

  /** Takes the broker's notice of a loss. @param {string} name @param {bigint} sequence */
  revoked(name, sequence) {
    this.#setbacks++;
    this.#forget(name, sequence);
  }

  /** Tells whether that grant was held. @param {string} name @param {bigint} sequence */
  #forget(name, sequence) {
    const entry = this.#held.get(name);
    if (entry?.lock.sequence !== sequence) return false;
    this.#held.delete(name);
    if (this.#held.size === 0) {
      clearInterval(this.#watchdog);
      this.#watchdog = undefined;
    }
    entry.held.abort();
    return true;
  }

  /** Gives up the locks of a scope, or all, even if the broker has not seen the connection break. @param {string} [scope] */
  interrupt(scope) {
    this.#setbacks++;
    for (const entry of [...this.#held.values()]) {
      entry.isInDoubt = true;
      if (!scope || entry.scope === scope) entry.lock.release().catch(() => {}); // it fails only with the session
    }
  }
}

/**
 * Returns a handler that skips the second copy of a message which was queued for two subscriptions.
 * @param {MessageHandler} handler @returns {MessageHandler}
 */
function withoutCopies(handler) {
  let last = { received: -1n, state: '', subscriptionId: '' };
  return (message) => {
    const { received, state, subscriptionId } = message;
    const isSameMessage = received === last.received && state === last.state;
    if (isSameMessage && subscriptionId !== last.subscriptionId) return undefined;
    last = { received, state, subscriptionId };
    return handler(message);
  };
}

/**
 * Runs the handlers one at a time, in order. A stray is a subscription that an earlier run has made and
 * this one has not. Its heir is a subscription of this run to the same topic.
 */
class Inbox {
  /** The topic of each subscription that can be an heir, by its id. @type {Map<string, string>} */ heirs = new Map();
  /** The strays whose updates go to an heir. @type {Set<string>} */ #adopted = new Set();
  /** @type {Map<string, MessageHandler>} */ #handlers = new Map();
  /** @type {Set<string>} */ #ended = new Set();
  /** @type {Set<Set<Message>>} */ #batches = new Set();
  #subscribed = () => {};
  /** Resolves when all that has come is handled. */ idle = Promise.resolve();
  /** No further batch is begun. */ stopped = false;
  /** Nor is a begun one finished. */ aborted = false;

  /**
   * @param {string} prefix Starts the ids of the session's own subscriptions.
   * @param {boolean} resumed
   * @param {(message: Message) => MessageHandler | undefined} foreign Finds the handler of what others have caused.
   * @param {(cause: Error) => void} fail
   * @param {{grace: number, end: (id: string) => Promise<void>}} strays
   */
  constructor(prefix, resumed, foreign, fail, strays) {
    this.strays = strays;
    this.prefix = prefix;
    this.resumed = resumed;
    this.foreign = foreign;
    this.fail = fail;
  }

  /** Returns an id that a later run of the program arrives at too. @param {string} request @param {MessageHandler} handler */
  register(request, handler, mark = '') {
    const stem = this.prefix + mark + digest(request);
    let n = 1;
    while (this.#handlers.has(`${stem}-${n}`)) n++;
    this.#handlers.set(`${stem}-${n}`, handler);
    this.#subscribed();
    return `${stem}-${n}`;
  }

  /** @param {string} id @param {boolean} ended Whether the broker has ended the subscription. */
  unregister(id, ended) {
    this.#handlers.delete(id);
    this.heirs.delete(id);
    if (!ended) return;
    if (this.resumed) this.#ended.add(id);
    // A new subscription may have the id by their turn.
    this.#batches.forEach((batch) => batch.forEach((message) => message.subscriptionId === id && batch.delete(message)));
  }

  stop() {
    this.stopped = true;
    this.#subscribed();
  }

  /** @param {Message[]} messages @param {Done} done */
  put(messages, done) {
    const waiting = new Set(messages);
    this.#batches.add(waiting);
    this.idle = this.idle.then(async () => {
      if (this.stopped) return;
      const rejected = [];
      for (const message of waiting) {
        const handler = this.#handlers.get(message.subscriptionId) ?? (await this.#standIn(message));
        if (!handler || this.aborted) return;
        try {
          await handler(message);
        } catch (error) {
          console.error('xbroker: a message handler has failed:', error);
          rejected.push({ index: messages.indexOf(message), message: reasonOf(error) });
        }
      }
      this.#batches.delete(waiting);
      done(rejected);
    });
  }

  /** Returns nothing if the update must stay unacknowledged. @param {Message} message @returns {Promise<MessageHandler | undefined>} */
  async #standIn(message) {
    const { subscriptionId: id, oid } = message;
    if (this.#ended.has(id)) return () => {}; // it was queued before the unsubscribe
    const handler = this.foreign(message);
    if (handler) return handler;
    if (!this.resumed && id.startsWith(this.prefix)) return () => {}; // likewise
    if (this.#adopted.has(id) && this.#heirOf(oid)) return this.#heirOf(oid);
    for (const end = Date.now() + this.strays.grace; !this.#handlers.has(id) && !this.stopped; ) {
      if (Date.now() >= end) return this.#adopt(message);
      await pause(end - Date.now(), new Promise((resolve) => (this.#subscribed = () => resolve(undefined))));
    }
    return this.#handlers.get(id);
  }

  /** @param {string} oid */
  #heirOf(oid) {
    const heir = [...this.heirs].find(([, topic]) => topic === oid);
    return heir && this.#handlers.get(heir[0]);
  }

  /**
   * Ends the stray of an update that has waited in vain, and returns its heir's handler. Without one the client fails.
   * @param {Message} message
   */
  async #adopt(message) {
    const { subscriptionId: id, oid } = message;
    const handler = id.startsWith(this.prefix) ? this.#heirOf(oid) : undefined;
    if (!handler) {
      this.fail(new Error(this.#complaint(message)));
      return undefined;
    }
    if (this.#adopted.has(id)) return handler;
    this.#adopted.add(id);
    await this.strays.end(id).catch(() => {}); // after a failure, the next run tries again
    return handler;
  }

  /** @param {Message} message */
  #complaint({ subscriptionId: id, oid }) {
    const complaint = `nothing handles an update on "${oid}"`;
    if (!id.startsWith(this.prefix)) return `${complaint}, which others have sent or subscribed to; use onMessage`;
    const advice = 'subscribe as before, or take its updates with onResumed and end it with endSubscription';
    return `${complaint}, from the subscription "${id}"; ${advice}`;
  }
}

/** @param {string} path */
const cleanPath = (path) => path.replace(/^\/+|\/+$/g, '');

/** @param {string | URL} url */
function baseOf(url) {
  const base = new URL(String(url).replace(/^ws/, 'http'), globalThis.location?.href);
  if (!/^https?:$/.test(base.protocol)) throw new TypeError(`${url} is no http or https URL`);
  if (!base.pathname.endsWith('/')) base.pathname += '/';
  return base;
}

/**
 * A session with a broker. Calls wait while it is disconnected.
 * It has the events `state`, a {@link StateEvent}, and `signout` when the cookie that it has its rights from ends.
 */
export class Session extends EventTarget {
  /** @type {State} */ state = 'connecting';
  /** Such as `/node/xbroker/client/ida/2`. */ name = '';
  /** Whether the login has found its session live. */ resumed = false;
  /** Whether it has, without being permanent or durable. Then `close()` leaves the session as it was. */
  borrowed = false;
  /** @type {'websocket' | 'poll' | undefined} */ transport;

  #life = new AbortController();
  /** Aborts, with the cause, when the session is over. */ signal = this.#life.signal;

  #options;
  #bases;
  #locks = new Locks(this, (error) => !this.signal.aborted && (hasCode(error, NO_CONNECTION) || (hasCode(error, STORE_UNAVAILABLE) && this.#granted.replicated)));
  /** @type {Map<string, RequestHandler>} */ #responders = new Map();
  /** @type {any} */ #granted;
  /** @type {Link | undefined} */ #link;
  #stream = /** @type {Stream} */ (/** @type {unknown} */ (undefined));
  #inbox = /** @type {Inbox} */ (/** @type {unknown} */ (undefined));
  #closing = false;
  #hasEnded = false;
  /** What ends each subscription added to a borrowed session. @type {Set<() => Promise<void>>} */
  #additions = new Set();
  /** Tells the broker this client from another that logs in to the same session. */
  #runId = `${Date.now()}${Math.random()}`;
  /** It grows with each silent link, and is reset by some beats in a row at which the stream has moved on. */
  #patience = { factor: 1, at: 0, goodBeats: 0 };
  /** @type {Scout | undefined} */ #scout;

  /** Use {@link connect}. @param {string | URL | (string | URL)[]} urls @param {Options} options */
  constructor(urls, options) {
    super();
    this.#options = { ...options, reconnectionTimeout: options.reconnectionTimeout ?? 60_000 };
    this.#options.durable = options.permanent ?? options.durable;
    this.#bases = [urls].flat().map(baseOf);
    this.transport = options.transport;
    if (options.onState) this.addEventListener('state', /** @type {EventListener} */ (options.onState));
    this.#locks.onBeat = () => {
      const isTooSlowForLocks = this.#heartbeat > this.#lease / BEATS_PER_LEASE;
      if (isTooSlowForLocks) this.#refresh();
    };
    Object.entries(options.onRequest ?? {}).forEach(([path, handler]) => this.#responders.set(cleanPath(path), handler));
  }

  /** Logs in at the first URL that answers. @param {string | URL | (string | URL)[]} urls @param {Options} options */
  static async connect(urls, options) {
    const session = new Session(urls, options);
    const { user, password, durable, permanent } = session.#options;
    if (durable && !user) throw new TypeError('a durable session needs a user');
    if (permanent !== undefined && !(permanent > 0)) throw new TypeError('a permanent session needs a positive id');
    await session.#enterAnywhere({ user: durable ? `${user}/${durable}` : user, password });
    session.#change('connected', {});
    session.#run();
    return session;
  }

  /** The silence after which the cluster gives a node up, in milliseconds; 0 for a single broker. @returns {number} */
  get #lease() {
    return this.#granted?.leaseMillis ?? 0;
  }

  /** The program's own, or else the one that suits the cluster. */
  get #heartbeat() {
    const derived = Math.min(this.#lease / BEATS_PER_LEASE, HEARTBEAT_MILLIS);
    return this.#options.heartbeat ?? (derived || HEARTBEAT_MILLIS);
  }

  /** How long the opening of a link, or a login, never takes. */
  get #longWait() {
    return SILENT_BEATS * (this.#options.heartbeat ?? HEARTBEAT_MILLIS) + UPGRADE_MILLIS;
  }

  /** @param {URL} base */
  #moveToFront(base) {
    this.#bases.unshift(...this.#bases.splice(this.#bases.indexOf(base), 1));
  }

  /** @param {URL} base */
  #moveToBack(base) {
    this.#bases.push(...this.#bases.splice(this.#bases.indexOf(base), 1));
  }

  /** Logs in at the first URL that answers. @param {{user?: string, password?: string}} who */
  async #enterAnywhere(who) {
    const scout = new Scout((base, signal) => this.#open(base, signal), LOGIN_STAGGER_MILLIS);
    let cause;
    try {
      for (scout.send(this.#bases); scout.isOut; ) {
        const { base, link, error } = await scout.next();
        try {
          if (!link) throw error;
          await this.#enter(link, who);
          return this.#moveToFront(base);
        } catch (failure) {
          this.#link?.close();
          if (isRefusal(failure)) throw failure;
          cause ??= failure;
        }
      }
    } finally {
      scout.recall();
    }
    throw cause ?? new TypeError('there is no URL');
  }

  /**
   * Opens a link of the session's transport, or of the first that works.
   * @param {URL} base @param {AbortSignal} signal
   */
  async #open(base, signal = this.signal, patience = this.#longWait) {
    signal.throwIfAborted();
    let link = new Link(base);
    const close = () => link.close();
    const timer = setTimeout(() => link.giveUp('there is no answer'), patience);
    signal.addEventListener('abort', close);
    try {
      if (this.transport !== 'poll') {
        try {
          await link.openWebSocket(this.#options);
          return link;
        } catch (error) {
          if (this.transport || signal.aborted || link.wasSilent) throw error;
          link = new Link(base);
        }
      }
      await link.openPoll(this.#options);
      return link;
    } finally {
      clearTimeout(timer);
      signal.removeEventListener('abort', close);
    }
  }

  /**
   * Sends a connect, and makes the link the session's. Proceed runs before the next line is read.
   * @param {Link} link @param {object} params @param {(granted: any) => void} proceed @param {number} patience
   */
  async #handshake(link, params, proceed, patience) {
    this.#link = link;
    if (this.signal.aborted) link.close();
    link.onHeard = () => (this.#locks.hasHeard = true);
    const timer = setTimeout(() => link.giveUp('there is no answer'), patience);
    try {
      const greeted = new Promise((resolve, reject) => {
        link.onLine = (line) => {
          const { result, error, params: closed } = JSON.parse(line);
          if (result) resolve(proceed(result));
          else reject(new BrokerError((error ?? closed).code, (error ?? closed).message));
        };
      });
      link.send(JSON.stringify({ id: 0, method: 'connect', params }));
      await link.within(greeted);
      this.transport = link.transport;
      if (!this.#stream.confirmed) await link.within(this.#stream.call('ping'));
      this.#stream.confirmed = true;
    } finally {
      clearTimeout(timer);
    }
  }

  /**
   * Logs in, and borrows a live session unless that is the program's own.
   * @param {Link} link @param {{user?: string, password?: string}} who
   */
  async #enter(link, who) {
    const o = this.#options;
    await this.#logIn(link, who, !o.durable);
    const statesOwnLimits = o.timeout !== undefined || Boolean(o.qos);
    if (!this.borrowed || this.#granted.persistent || !statesOwnLimits) return;
    // Only the answer has shown that the session is not persistent. A second login puts the settings in force.
    link.close();
    await this.#logIn(await this.#open(link.base), who);
  }

  /** Returns the elements of the ConnectQos that the options stand for. @param {string | undefined} sessionId */
  #settings(sessionId) {
    const o = this.#options;
    // Neither an absence nor a full queue is to end a durable session.
    const timeout = o.timeout ?? (o.durable ? 0 : undefined);
    const onOverflow = o.durable ? 'deadMessage' : undefined;
    const callback = element('callback', { retries: o.durable ? -1 : 0 }, element('burstMode', { maxEntries: BATCH }));
    return [
      element('session', { sessionId, timeout, maxSessions: o.maxSessions, clearSessions: o.clearSessions }),
      setting('persistent', Boolean(o.durable)),
      setting('ptp', Boolean(o.onMessage)),
      element('queue', { relating: 'callback', transientBytes: 64 << 20, onOverflow }, callback),
    ];
  }

  /** @param {Link} link @param {{user?: string, password?: string, sessionId?: string}} who */
  #logIn(link, { sessionId, ...credentials }, borrows = false, patience = this.#longWait) {
    const o = this.#options;
    // A login with the secret replaces the settings, so a borrower repeats the owner's.
    const owners = sessionId && this.borrowed ? this.#granted.qos.replace(/^\s*<qos>|<\/qos>\s*$/g, '') : '';
    const qos = qosOf(
      owners || this.#settings(sessionId).join(''),
      element('recovery', { timeout: o.reconnectionTimeout || undefined }),
      clientProperties({ $ClientType: globalThis.document ? 'JAVASCRIPT_BROWSER' : 'OTHER', ...o.properties }),
      clientProperties({ __clientRun: this.#runId, ...(sessionId && { __resume: 'true' }) }),
      borrows ? clientProperties({ __whenLive: 'borrow' }) : '',
      owners ? '' : o.qos,
    );
    const proceed = (/** @type {any} */ granted) => {
      if (!sessionId) this.#begin(granted, borrows);
      this.#startStream(link, granted, Boolean(sessionId));
    };
    return this.#handshake(link, { ...credentials, qos }, proceed, patience);
  }

  /**
   * Starts the stream of a login. In a cluster it takes over the open calls.
   * @param {Link} link @param {any} granted @param {boolean} goesOn
   */
  #startStream(link, granted, goesOn) {
    const old = this.#stream;
    const fresh = new Stream(granted.recovery, {
      update: (messages, done) => this.#inbox.put(messages, done),
      closed: (cause) => this.#closed(cause),
    });
    this.#stream = fresh;
    this.#granted = granted;
    this.#locks.lease = this.#lease;
    fresh.remembersCalls = this.#lease > 0 && Boolean(granted.recovery);
    fresh.attach(link, 0);
    if (goesOn && old.remembersCalls && fresh.remembersCalls) {
      fresh.confirmed = true; // as is any stream of a session that has lived before
      fresh.succeed(old);
    }
    old?.end(new BrokerError(NO_CONNECTION, 'the call was under way when the broker went; it may have taken effect'));
  }

  /** A login that the client has given up on may arrive late, and take the session from this connection. @param {Error} cause */
  #closed(cause) {
    this.#hasEnded = cause.message.includes('the session has ended'); // this comes before the answer to a logout
    if (hasCode(cause, HAND_OVER)) {
      this.#stream.isHandedOver = true;
      this.#link?.abort(cause);
    } else if (hasCode(cause, ACCESS_DENIED) && this.#isStored) {
      this.#link?.close(cause.message);
    } else {
      this.#end(cause);
    }
  }

  /** @param {any} granted @param {boolean} borrows */
  #begin({ name, reconnected }, borrows) {
    this.name = name;
    this.resumed = reconnected;
    this.borrowed = reconnected && borrows;
    this.#inbox?.stop();
    const prefix = `__subId:${name.split('/')[4]}-`;
    const grace = this.#options.resumeGrace ?? RENEWAL_MILLIS;
    const strays = { grace, end: (/** @type {string} */ id) => this.endSubscription(id) };
    const fail = (/** @type {Error} */ cause) => this.#end(cause);
    this.#inbox = new Inbox(prefix, reconnected, (message) => this.#foreign(message), fail, strays);
  }

  async #run() {
    try {
      for (;;) {
        const error = await this.#beatUntilBroken();
        if (this.signal.aborted || !this.#stream.recovery) throw error;
        this.#locks.interrupt('connection');
        this.#change('disconnected', { error });
        const hasNoWatchdog = this.#granted.replicated && this.#lease === 0;
        const letGo = setTimeout(() => hasNoWatchdog && this.#locks.interrupt(), CLUSTER_LOCK_MILLIS);
        const timeout = this.#isStored ? this.#options.reconnectionTimeout : this.#stream.recovery.timeoutMillis;
        const recovery = await this.#reconnect(timeout, error);
        clearTimeout(letGo);
        this.signal.throwIfAborted();
        if (this.#lease > 0) this.#locks.reconfirm();
        this.#change('reconnected', { recovery });
      }
    } catch (error) {
      this.#end(/** @type {Error} */ (error));
    }
  }

  /** Returns why the present link has ended. */
  async #beatUntilBroken() {
    const link = /** @type {Link} */ (this.#link);
    const { timeoutMillis } = this.#granted;
    const interval = timeoutMillis > 0 ? Math.min(this.#heartbeat, timeoutMillis / 3) : this.#heartbeat;
    const beating = setInterval(() => this.#beat(link), interval);
    const cause = await link.ended;
    clearInterval(beating);
    return cause;
  }

  get #isStored() {
    return Boolean(this.#granted.persistent || this.#granted.replicated);
  }

  /** How many silent beats make a broken link. Only with recovery does a busy broker show that it is alive. */
  get #silentBeats() {
    const keepsLongWait = !this.#stream.recovery && this.#options.heartbeat === undefined;
    return keepsLongWait ? (SILENT_BEATS * HEARTBEAT_MILLIS) / this.#heartbeat : SILENT_BEATS;
  }

  /** It counts beats, not time, so that a tab which has slept keeps its connection. @param {Link} link */
  #beat(link) {
    const patience = this.#patience;
    patience.goodBeats = this.#stream.received === patience.at ? 0 : patience.goodBeats + 1;
    patience.at = this.#stream.received;
    if (patience.goodBeats >= SILENT_BEATS) patience.factor = 1;
    if (link.silentBeats++ >= this.#silentBeats * patience.factor) {
      patience.factor *= 2; // a WebSocket shows nothing of a long message until all of it is there
      return link.giveUp('the broker is silent');
    }
    this.#stream.acknowledge(1);
    this.#refresh();
  }

  /** Keeps the session alive. The answer counts for the locks even where a browser slows the watchdog down. */
  #refresh() {
    const asked = new Instant();
    this.#stream.call('refresh').then(
      () => this.#locks.extend(asked),
      () => {}, // a broken link shows by itself
    );
  }

  /** @param {number} timeout @param {Error} cause @returns {Promise<Recovery>} */
  async #reconnect(timeout, cause) {
    const stream = this.#stream;
    const latest = { cause };
    const giveUp = () => {
      this.#end(new BrokerError(SESSION_LOST, `there was no connection within ${timeout} ms: ${latest.cause.message}`));
    };
    const timer = setTimeout(giveUp, timeout);
    try {
      const isBack = await (this.#lease > 0 ? this.#failOver() : this.#tryInTurn(latest));
      if (!isBack) throw new BrokerError(SESSION_LOST, `the reconnection strategy has given up: ${latest.cause.message}`);
    } catch (error) {
      throw isRefusal(error) ? new BrokerError(SESSION_LOST, /** @type {Error} */ (error).message) : error;
    } finally {
      clearTimeout(timer);
    }
    if (stream === this.#stream || stream.isHandedOver) return 'resume';
    return this.#granted.replicated ? 'failover' : 'restart';
  }

  /**
   * Tries one URL after the other, and tells whether one has worked before the strategy has given up.
   * Only a refusal by whoever had the session is final.
   * @param {{cause: Error}} latest Gets the latest failure of the first URL.
   */
  async #tryInTurn(latest) {
    const strategy = this.#options.reconnect ?? backoff;
    for (let attempt = 0; ; attempt++) {
      const wait = strategy(attempt);
      if (wait === undefined) return false;
      await pause(wait, this.signal);
      for (const [i, base] of this.#bases.entries()) {
        this.signal.throwIfAborted();
        try {
          await this.#return(await this.#open(base), this.#longWait);
          this.#moveToFront(base);
          return true;
        } catch (error) {
          this.#link?.close();
          if (isRefusal(error) && (i === 0 || this.#granted.replicated)) throw error;
          if (i === 0) latest.cause = /** @type {Error} */ (error);
        }
      }
    }
  }

  /**
   * Opens links to all nodes of a cluster, and gives the login to one at a time. It tells whether one has worked
   * before the strategy has given up. A silent node comes last. One whose link has only broken stays first: if it
   * is dead it says so at once, and if not, it is the only one that can resume the stream without loss.
   */
  async #failOver() {
    this.signal.throwIfAborted();
    if (this.#link?.wasSilent) this.#moveToBack(this.#bases[0]);
    // It doubles whenever it runs out, so that a slow leader is reached in the end.
    let patience = SILENT_BEATS * this.#heartbeat;
    const open = (/** @type {URL} */ base, /** @type {AbortSignal} */ signal) =>
      this.#open(base, signal, Math.max(patience, UPGRADE_MILLIS));
    const scout = new Scout(open, FAILOVER_STAGGER_MILLIS);
    this.#scout = scout;
    const planRound = this.#planner(scout);
    try {
      if (this.#stream.isHandedOver) scout.send(this.#bases); // nothing has failed, so there is nothing to wait for
      else planRound();
      while (scout.isOut) {
        const { base, link } = await scout.next();
        if (link && (await this.#follow(link, patience))) return true;
        if (link && this.#link?.wasSilent) {
          patience = Math.min(2 * patience, this.#longWait);
          this.#moveToBack(base);
        }
        this.signal.throwIfAborted();
        planRound();
      }
      return false;
    } finally {
      scout.recall();
    }
  }

  /** Returns what asks the strategy when to send a scout again, unless that is settled. @param {Scout} scout */
  #planner(scout) {
    const strategy = this.#options.reconnect ?? eager;
    let attempts = 0;
    let hasGivenUp = false;
    return () => {
      if (scout.hasPlan || hasGivenUp) return;
      const wait = strategy(attempts++);
      if (wait === undefined) hasGivenUp = true;
      else scout.sendAfter(wait, this.#bases);
    };
  }

  /**
   * Tells whether the session goes on at a link's node. A refusal is final.
   * @param {Link} link @param {number} patience
   */
  async #follow(link, patience) {
    try {
      await this.#return(link, patience);
      this.#moveToFront(link.base);
      return true;
    } catch (error) {
      this.#link?.close();
      if (isRefusal(error)) throw error;
      return false;
    }
  }

  /**
   * Resumes the stream or, if the broker does not know that, a stored session.
   * @param {Link} link @param {number} patience
   */
  async #return(link, patience) {
    const stream = this.#stream;
    const who = { sessionId: this.#granted.sessionId };
    if (!stream.confirmed || stream.isHandedOver) return this.#logIn(link, who, false, patience);
    try {
      const qos = qosOf(element('recovery', { stream: stream.recovery?.stream, received: stream.received }));
      await this.#handshake(link, { qos }, (granted) => stream.attach(link, granted.recovery.received), patience);
    } catch (error) {
      // A silent node may pass the request on later. If the stream had gone on by then, that would end the session.
      if (link.wasSilent && stream.remembersCalls) stream.confirmed = false;
      if (!hasCode(error, ACCESS_DENIED) || !this.#isStored) throw error;
      link.close();
      await this.#logIn(await this.#open(link.base, this.signal, patience), who, false, patience);
    }
  }

  /** @param {State} state @param {{error?: Error, recovery?: Recovery}} about */
  #change(state, about) {
    const previous = this.state;
    this.state = state;
    this.dispatchEvent(new StateEvent(state, { ...about, previous }));
  }

  /** @param {Error} error */
  #end(error) {
    if (this.signal.aborted) return;
    const cause = this.#closing ? new BrokerError(SESSION_LOST, 'the session is closed') : error;
    this.#life.abort(cause);
    this.#inbox.stop();
    this.#inbox.aborted = true;
    this.#stream.end(cause);
    this.#locks.interrupt();
    this.#link?.close();
    this.#scout?.recall();
    if (this.#closing) this.#change('closed', {});
    else this.#change('error', { error });
  }

  /**
   * Returns the handler of a message that no subscribe of the program accounts for, or nothing if it must wait.
   * @param {Message} message @returns {MessageHandler | undefined}
   */
  #foreign(message) {
    const { subscriptionId: id, properties: told } = message;
    if (!this.borrowed && id.startsWith(this.#inbox.prefix + BORROWED)) return () => this.#unsubscribe(id).catch(() => {});
    if (id.startsWith(this.#inbox.prefix)) return this.resumed ? this.#options.onResumed : undefined;
    switch (message.oid) {
      case '__sys__Request':
        return () => void this.#respond(message);
      case '__sys__Lock':
        return () => this.#locks.revoked(told._lock, BigInt(told._sequence));
      case '__sys__HttpSession':
        return () => this.dispatchEvent(new Event('signout'));
    }
    const outlastsRuns = this.#options.permanent || (this.resumed && this.#granted.persistent);
    const mustStay = this.borrowed || (outlastsRuns && /<persistent(\/>|>true)/.test(message.qos));
    return this.#options.onMessage ?? (mustStay ? undefined : () => {});
  }

  /** @param {Message} request */
  async #respond(request) {
    const { _requestId: requestId, _path: path } = request.properties;
    const prefixes = [...this.#responders.keys()].filter((prefix) => `${path}/`.startsWith(`${prefix}/`) || (!prefix && !path.startsWith('__sys__')));
    const handler = this.#responders.get(prefixes.sort().at(-1) ?? path);
    try {
      if (!handler) throw new Error(`the session has no handler for "${path}"`);
      await this.call('request.respond', { requestId, content: toWire((await handler(request, path)) ?? '') });
    } catch (error) {
      // If this does not get through either, the sender learns of that from the broker.
      await this.call('request.fail', { requestId, text: error instanceof Error ? error.message : String(error) }).catch(() => {});
    }
  }

  /** Runs any method of the protocol, such as `session.list`. @param {string} method @param {object} [params] @returns {Promise<any>} */
  call(method, params) {
    return this.#stream.call(method, params);
  }

  /** @param {Query} topic @param {Payload} content @param {PublishOptions} [options] @returns {Promise<{oid: string, received: bigint}>} */
  async publish(topic, content, options = {}) {
    const { oid, received } = await this.call('publish', publication(topic, content, options));
    return { oid, received: BigInt(received ?? 0) };
  }

  /** Publishes without an answer. @param {Query} topic @param {Payload} content @param {PublishOptions} [options] */
  publishOneway(topic, content, options = {}) {
    this.#stream.tell('publish', publication(topic, content, options));
  }

  /**
   * Has a handler called with the newest message of each selected topic, and with each later one.
   * In a resumed session, the same call as before takes over the subscription and what is queued for it.
   * If the options for an oid have changed, the handler gets that after `resumeGrace`, and the earlier one ends.
   * @param {Query} query @param {MessageHandler} handler @param {SubscribeOptions} [options] @returns {Promise<Subscription>}
   */
  async subscribe(query, handler, options = {}) {
    const wishes = setting('persistent', this.#granted.persistent) + setting('conflate', options.conflate) + setting('updateOneway', options.oneway) + selection(options);
    const request = JSON.stringify(query) + wishes;
    const mayInherit = this.resumed && !this.borrowed && typeof query === 'string';
    const receiver = mayInherit ? withoutCopies(handler) : handler;
    const id = this.#inbox.register(request, receiver, this.borrowed ? BORROWED : '');
    const qos = qosOf(element('subscribe', { id }), clientProperties({ __resume: 'true' }), wishes);
    const answer = this.call('subscribe', { ...keyOf(query), qos });
    answer.catch(() => this.#inbox.unregister(id, false));
    if (this.borrowed) return this.#add(id, answer, request, handler);
    await answer;
    if (mayInherit) this.#inbox.heirs.set(id, query); // not sooner, or a message could fall between it and a stray
    return { id, unsubscribe: () => this.#unsubscribe(id) };
  }

  /**
   * Ends a subscription by its id, such as one of an earlier run that the program no longer makes.
   * What is queued for it still comes, to `onResumed`.
   * @param {string} id
   */
  async endSubscription(id) {
    if (!id.startsWith('__subId:')) throw new TypeError(`"${id}" is not the id of a subscription`);
    await this.call('unSubscribe', { oid: id });
  }

  /**
   * Notes a subscription in a borrowed session, for close() to end. If the owner has made the
   * same call, its first update shows that, and takes the place of the added subscription.
   * @param {string} id @param {Promise<any>} answer @param {string} request @param {MessageHandler} handler
   * @returns {Promise<Subscription>}
   */
  async #add(id, answer, request, handler) {
    const remove = async () => {
      if (this.#additions.delete(remove)) await this.#unsubscribe(id, (await answer).subscriptionId);
    };
    this.#additions.add(remove);
    await answer;
    const ownersId = this.#inbox.register(request, async (message) => {
      await remove().catch(() => {}); // after a failure, updates come twice
      return handler(message);
    });
    const unsubscribe = async () => {
      await remove();
      if (this.#granted.persistent) this.#inbox.unregister(ownersId, false);
      else await this.#unsubscribe(ownersId); // it stems from an earlier run of this program
    };
    return { id, unsubscribe };
  }

  /** @param {string} id @param {string} heldAs The id under which the broker has counted it. */
  async #unsubscribe(id, heldAs = id) {
    await this.call('unSubscribe', { oid: heldAs, qos: qosOf(clientProperties({ __dropQueued: 'true' })) });
    this.#inbox.unregister(id, true);
  }

  /** Returns the newest message of each selected topic. @param {Query} query @param {SelectOptions} [options] @returns {Promise<Message[]>} */
  async get(query, options = {}) {
    const found = await this.call('get', { ...keyOf(query), qos: qosOf(selection(options)) });
    return found.map((/** @type {any} */ wire) => new Message(wire));
  }

  /** Ends the selected topics, and returns their oids. @param {Query} query @returns {Promise<string[]>} */
  async erase(query) {
    return (await this.call('erase', keyOf(query))).map((/** @type {any} */ answer) => answer.oid);
  }

  /** Waits for a lock. If the signal aborts first, the session does not get it. @param {string} name @param {LockOptions} [options] */
  lock(name, options = {}) {
    return /** @type {Promise<Lock>} */ (this.#locks.acquire(name, options, -1));
  }

  /** Returns nothing if another session has the lock. @param {string} name @param {LockOptions} [options] */
  tryLock(name, options = {}) {
    return this.#locks.acquire(name, options, 0);
  }

  /** Asks a handler of the path. @param {string} path @param {Payload} content @param {{timeout?: number}} [options] In milliseconds; 0 for none. */
  async request(path, content, { timeout = 30_000 } = {}) {
    return new Content(await this.call('request.send', { path, content: toWire(content), timeoutMillis: timeout }));
  }

  /**
   * Answers the requests for a path and below, several at a time. Returns what undoes that.
   * @param {string} path @param {RequestHandler} handler @param {Choice} [choice] Of the sender's properties.
   */
  async handle(path, handler, { properties } = {}) {
    const stop = () => this.#responders.get(cleanPath(path)) === handler && this.#responders.delete(cleanPath(path));
    this.#responders.set(cleanPath(path), handler);
    await this.call(properties ? 'request.handleWith' : 'request.handle', { path, properties }).catch((error) => {
      stop();
      throw error;
    });
    return async () => void (await this.call('request.unhandle', { path }).then(stop));
  }

  /**
   * Joins the chain of those that decide on logins. Returns what undoes that.
   * @param {(applicant: Applicant) => Decision | Promise<Decision>} decide
   */
  authenticate(decide) {
    return this.handle('__sys__/authenticate', async (request) => JSON.stringify(await decide(JSON.parse(request.text))));
  }

  /**
   * Takes the roles of another user, and returns the session's properties.
   * The subscriptions, locks and handlers that those roles forbid end.
   * @param {string} user @param {string} password @returns {Promise<Properties>}
   */
  async changePrincipal(user, password) {
    const properties = await this.call('session.changePrincipal', { user, passwd: password });
    await this.#locks.reconfirm();
    return properties;
  }

  /**
   * Reports each live session as opened, and then each change. With a choice, an event has those
   * properties and `$SessionId`, and an update comes only if one of them has changed.
   * @param {(event: SessionEvent) => unknown} handler @param {Choice} [choice] @returns {Promise<Subscription>}
   */
  async watchSessions(handler, { properties: keys } = {}) {
    if (keys?.some((key) => /[ \t\r\n]/.test(key))) throw new TypeError('the key of a property holds no blank');
    const report = (/** @type {Message} */ message) => {
      if (message.state === 'ERASED') return undefined;
      const { _event: event, _reason: reason, ...properties } = message.properties;
      return handler({ event: /** @type {SessionEvent['event']} */ (event), reason, properties });
    };
    return this.subscribe('__sys__Session', report, { qos: keys && clientProperties({ __properties: keys.join(' ') }) });
  }

  /**
   * Returns the subscriptions of the sessions that a filter selects, or without one the session's own.
   * @param {string} [filter] @returns {Promise<SubscriptionStatus[]>}
   */
  subscriptions(filter) {
    if (filter === undefined) return this.call('session.subscriptions');
    return this.call('session.listSubscriptions', { filter });
  }

  /**
   * Logs out, which ends a `durable` session too. From a `permanent` or borrowed session it only disconnects,
   * after giving up its locks, its request handlers and the subscriptions that it has added to a borrowed one.
   */
  close() {
    if (!this.borrowed && !this.#options.permanent) return this.#finish(() => this.call('disconnect'));
    return this.#finish(async () => {
      this.#locks.interrupt();
      const handlers = [...this.#responders.keys()].map((path) => this.call('request.unhandle', { path }));
      const additions = [...this.#additions].map((remove) => remove());
      const releases = this.#locks.stopWaiting(new Error('the session is closed'));
      await Promise.allSettled([releases, ...handlers, ...additions]);
      await this.#takeLeave();
    });
  }

  /** Ends any session, with its subscriptions and its queue. It fails if the broker has not confirmed that. */
  async destroy() {
    this.signal.throwIfAborted();
    await this.#finish(() => this.call('disconnect').then(() => (this.#hasEnded = true)));
    if (!this.#hasEnded) throw new BrokerError(NO_CONNECTION, 'the broker has not confirmed the end of the session');
  }

  /** Drops the connection. A permanent, durable or borrowed session stays, and queues. */
  leave() {
    return this.#finish(() => this.#takeLeave());
  }

  /**
   * Tells the broker not to wait for the connection to be resumed, so that jobs go to other workers.
   * A session that would end with that wait keeps it, since a later run may come in time.
   */
  #takeLeave() {
    const outlastsWait = /<callback [^>]*retries='-1'/.test(this.#granted.qos);
    return this.call(outlastsWait ? 'leave' : 'ping'); // an earlier broker's refusal is an answer too
  }

  /** @param {() => Promise<unknown>} lastStep Its answer shows that the broker has all before it. */
  async #finish(lastStep) {
    this.#closing = true;
    this.#inbox.stop();
    await pause(HANDLER_GRACE_MILLIS, Promise.all([this.#inbox.idle, this.#locks.stopWaiting(new BrokerError(SESSION_LOST, 'the session is closed'))]));
    await pause(CLOSE_MILLIS, lastStep());
    this.#end(new Error('the session is closed'));
  }
}

/**
 * Logs in. A page of the broker's own origin can give "/" as the URL.
 * @param {string | URL | (string | URL)[]} urls Such as `http://127.0.0.1:8080`; of several, the first to answer is used.
 * @param {Options} [options]
 */
export const connect = (urls, options = {}) => Session.connect(urls, options);
