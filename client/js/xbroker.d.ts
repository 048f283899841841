export type Payload = string | ArrayBuffer | ArrayBufferView;
export type Properties = Record<string, string>;
export type Query = string | {
    xpath: string;
} | {
    key: string;
};
export type State = 'connecting' | 'connected' | 'disconnected' | 'reconnected' | 'closed' | 'error';
export type Recovery = 'resume' | 'restart' | 'failover';
export type MessageHandler = (message: Message) => unknown;
export type RequestHandler = (request: Message, path: string) => Payload | void | Promise<Payload | void>;
export type Options = {
    /**
     * Without one, the cookie's user logs in, or else an anonymous one.
     */
    user?: string;
    password?: string;
    /**
     * A positive id, which names the user's session and makes it persistent.
     * It queues while the program is away, and only `destroy()` ends it.
     */
    permanent?: number;
    /**
     * Like `permanent`, but `close()` ends the session and its queue.
     */
    durable?: number;
    /**
     * The idle milliseconds that end the session. A permanent or durable one has none.
     */
    timeout?: number;
    maxSessions?: number;
    clearSessions?: boolean;
    /**
     * Proposed session properties.
     */
    properties?: Properties;
    /**
     * Further elements of the ConnectQos.
     */
    qos?: string;
    /**
     * Gets point-to-point messages, and the updates of subscriptions that others have made.
     */
    onMessage?: MessageHandler;
    /**
     * Gets the updates of a resumed session's subscriptions that have no handler.
     */
    onResumed?: MessageHandler;
    /**
     * How long they wait for their `subscribe` without it; 30,000 milliseconds by default.
     */
    resumeGrace?: number;
    /**
     * By path, answers the requests that are addressed to this session.
     */
    onRequest?: Record<string, RequestHandler>;
    /**
     * 60,000 milliseconds by default; 0 for no reconnection.
     */
    reconnectionTimeout?: number;
    /**
     * The milliseconds before an attempt, or undefined to give up.
     */
    reconnect?: (attempt: number) => number | undefined;
    /**
     * 10,000 milliseconds by default, and in a cluster a quarter of its lease.
     * Three silent beats are a broken connection.
     */
    heartbeat?: number;
    /**
     * By default a WebSocket, or polling if none can be opened.
     */
    transport?: 'websocket' | 'poll';
    /**
     * Whether polling sends cookies, as for fetch.
     */
    credentials?: 'omit' | 'same-origin' | 'include';
    /**
     * The class to use where there is no global one.
     */
    WebSocket?: any;
};
export type PublishOptions = {
    persistent?: boolean;
    /**
     * From 0 to 9.
     */
    priority?: number;
    /**
     * In milliseconds; 0 reaches only the present subscribers.
     */
    lifeTime?: number;
    /**
     * A user or session, for a point-to-point message.
     */
    to?: string;
    properties?: Properties;
    /**
     * Further elements of the PublishQos.
     */
    qos?: string;
};
export type SelectOptions = {
    /**
     * So many messages of each topic, oldest first; -1 for all.
     */
    history?: number;
    /**
     * Further elements of the QoS, such as a filter.
     */
    qos?: string;
};
export type SubscribeOptions = SelectOptions & {
    conflate?: boolean;
    oneway?: boolean;
};
export type Subscription = {
    id: string;
    unsubscribe: () => Promise<void>;
};
export type LockOptions = {
    scope?: 'session' | 'connection';
    signal?: AbortSignal;
};
export type Lock = {
    name: string;
    /**
     * Higher than that of any earlier grant.
     */
    sequence: bigint;
    /**
     * Aborts when the lock is released or lost. In a cluster that is also when the
     * broker has been silent for three quarters of a lease, which is before another session can get the lock.
     */
    signal: AbortSignal;
    /**
     * Tells whether it was still held.
     */
    release: () => Promise<boolean>;
};
/** A refusal by the broker, or the loss of the way to it. */
export declare class BrokerError extends Error {
    /** Such as `user.illegalArgument`. */
    code: string;
    /** @param {string} code @param {string} message */
    constructor(code: string, message: string);
    /** Tells whether the code is this one, or lies below it. @param {string} code */
    is(code: string): boolean;
}
/** Bytes that have come from the broker. */
export declare class Content {
    #private;
    /** @param {string | {base64: string}} wire */
    constructor(wire: string | {
        base64: string;
    });
    /** Whether they are UTF-8. */
    get isText(): boolean;
    /** @returns {string} */
    get text(): string;
    /** @returns {Uint8Array} */
    get bytes(): Uint8Array;
}
/** What a subscription or a get receives. */
export declare class Message extends Content {
    /** @type {string} */ oid: string;
    /** @type {string} */ sender: string;
    /** Unix nanoseconds, unique in the broker. */ received: bigint;
    /** @type {string} */ subscriptionId: string;
    /** `ERASED` in the notice that a topic is gone. @type {string} */ state: string;
    /** Above 0 if it may have come before. @type {number} */ redeliver: number;
    /** Whether it was there before the subscription. @type {boolean} */ initial: boolean;
    /** @type {Properties} */ properties: Properties;
    /** The XML of the key. @type {string} */ key: string;
    /** The XML of the QoS. @type {string} */ qos: string;
    /** @param {any} wire */
    constructor(wire: any);
}
/** The event `state` of a session. */
export declare class StateEvent extends Event {
    state: State;
    /** The cause of `disconnected` and `error`. */ error: Error | undefined;
    /** The kind of a `reconnected`. */ recovery: Recovery | undefined;
    /** @param {State} state @param {{error?: Error, recovery?: Recovery}} about */
    constructor(state: State, { error, recovery }: {
        error?: Error;
        recovery?: Recovery;
    });
}
/** Returns a value as a string of a session filter. @param {string} value */
export declare const quote: (value: string) => string;
/** Returns text as it must stand in XML. @param {string} text */
export declare const escapeXML: (text: string) => string;
export type Done = (rejected: {
    index: number;
    message: string;
}[]) => void;
/**
 * A session with a broker. Calls wait while it is disconnected.
 * It has the events `state`, a {@link StateEvent}, and `signout` when the cookie that it has its rights from ends.
 */
export declare class Session extends EventTarget {
    #private;
    /** @type {State} */ state: State;
    /** Such as `/node/xbroker/client/ida/2`. */ name: string;
    /** Whether the login has found its session live. */ resumed: boolean;
    /** Whether it has, without being permanent or durable. Then `close()` leaves the session as it was. */
    borrowed: boolean;
    /** @type {'websocket' | 'poll' | undefined} */ transport: 'websocket' | 'poll' | undefined;
    /** Aborts, with the cause, when the session is over. */ signal: AbortSignal;
    /** Use {@link connect}. @param {string | URL | (string | URL)[]} urls @param {Options} options */
    constructor(urls: string | URL | (string | URL)[], options: Options);
    /** Logs in at the first URL that answers. @param {string | URL | (string | URL)[]} urls @param {Options} options */
    static connect(urls: string | URL | (string | URL)[], options: Options): Promise<Session>;
    /** Runs any method of the protocol, such as `session.list`. @param {string} method @param {object} [params] @returns {Promise<any>} */
    call(method: string, params?: object): Promise<any>;
    /** @param {Query} topic @param {Payload} content @param {PublishOptions} [options] @returns {Promise<{oid: string, received: bigint}>} */
    publish(topic: Query, content: Payload, options?: PublishOptions): Promise<{
        oid: string;
        received: bigint;
    }>;
    /** Publishes without an answer. @param {Query} topic @param {Payload} content @param {PublishOptions} [options] */
    publishOneway(topic: Query, content: Payload, options?: PublishOptions): void;
    /**
     * Has a handler called with the newest message of each selected topic, and with each later one.
     * In a resumed session, the same call as before takes over the subscription and what is queued for it.
     * If the options for an oid have changed, the handler gets that after `resumeGrace`, and the earlier one ends.
     * @param {Query} query @param {MessageHandler} handler @param {SubscribeOptions} [options] @returns {Promise<Subscription>}
     */
    subscribe(query: Query, handler: MessageHandler, options?: SubscribeOptions): Promise<Subscription>;
    /**
     * Ends a subscription by its id, such as one of an earlier run that the program no longer makes.
     * What is queued for it still comes, to `onResumed`.
     * @param {string} id
     */
    endSubscription(id: string): Promise<void>;
    /** Returns the newest message of each selected topic. @param {Query} query @param {SelectOptions} [options] @returns {Promise<Message[]>} */
    get(query: Query, options?: SelectOptions): Promise<Message[]>;
    /** Ends the selected topics, and returns their oids. @param {Query} query @returns {Promise<string[]>} */
    erase(query: Query): Promise<string[]>;
    /** Waits for a lock. If the signal aborts first, the session does not get it. @param {string} name @param {LockOptions} [options] */
    lock(name: string, options?: LockOptions): Promise<Lock>;
    /** Returns nothing if another session has the lock. @param {string} name @param {LockOptions} [options] */
    tryLock(name: string, options?: LockOptions): Promise<Lock | undefined>;
    /** Asks a handler of the path. @param {string} path @param {Payload} content @param {{timeout?: number}} [options] In milliseconds; 0 for none. */
    request(path: string, content: Payload, { timeout }?: {
        timeout?: number;
    }): Promise<Content>;
    /** Answers the requests for a path and below, several at a time. Returns what undoes that. @param {string} path @param {RequestHandler} handler */
    handle(path: string, handler: RequestHandler): Promise<() => Promise<undefined>>;
    /**
     * Logs out, which ends a `durable` session too. From a `permanent` or borrowed session it only disconnects,
     * after giving up its locks, its request handlers and the subscriptions that it has added to a borrowed one.
     */
    close(): Promise<void>;
    /** Ends any session, with its subscriptions and its queue. It fails if the broker has not confirmed that. */
    destroy(): Promise<void>;
    /** Drops the connection. A permanent, durable or borrowed session stays, and queues. */
    leave(): Promise<void>;
}
/**
 * Logs in. A page of the broker's own origin can give "/" as the URL.
 * @param {string | URL | (string | URL)[]} urls Such as `http://127.0.0.1:8080`; of several, the first to answer is used.
 * @param {Options} [options]
 */
export declare const connect: (urls: string | URL | (string | URL)[], options?: Options) => Promise<Session>;
