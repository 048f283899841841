// Finds out which of several URLs leads to a broker.

/** @import { Connection } from './connection.js' */
import { Wakeup } from './time.js';

/** How the attempt at one URL has ended: with an open connection, or with an error. */
class Probe {
  /** @type {Connection | undefined} */
  connection;
  /** @type {unknown} */
  error;

  /** @param {URL} base */
  constructor(base) {
    this.base = base;
  }
}

/**
 * Opens connections to several URLs side by side, so that a silent one holds up no other.
 * A node of a cluster lets a connection open only while it has a leader. Nothing is sent on them here.
 */
export class Prober {
  #open;
  #stagger;
  /** The URLs that wait for their turn. @type {URL[]} */
  #queued = [];
  /** The URLs that are being opened, or whose results have not been taken. @type {Set<URL>} */
  #pending = new Set();
  /** @type {Probe[]} */
  #results = [];
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  #staggerTimer;
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  #roundTimer;
  #life = new AbortController();
  #news = new Wakeup();

  /**
   * @param {(base: URL, signal: AbortSignal) => Promise<Connection>} open
   * @param {number} stagger The head start of each URL over the next, in milliseconds.
   */
  constructor(open, stagger) {
    this.#open = open;
    this.#stagger = stagger;
  }

  get isRoundPlanned() {
    return this.#roundTimer !== undefined;
  }

  /** Whether a result is still to come. */
  get isBusy() {
    return this.isRoundPlanned || this.#pending.size > 0 || this.#queued.length > 0;
  }

  /**
   * Tries, in their order, those URLs that are not being tried already.
   * @param {URL[]} bases
   */
  start(bases) {
    const fresh = bases.filter((base) => !this.#pending.has(base) && !this.#queued.includes(base));
    this.#queued.push(...fresh);
    if (this.#staggerTimer === undefined) this.#startNext();
  }

  /**
   * @param {number} millis
   * @param {URL[]} bases
   */
  startAfter(millis, bases) {
    this.#roundTimer = setTimeout(() => {
      this.#roundTimer = undefined;
      this.start(bases);
    }, millis);
  }

  /** Waits for a result, whose connection is then the caller's. It fails after `stop`. */
  async next() {
    for (;;) {
      this.#life.signal.throwIfAborted();
      const probe = this.#results.shift();
      if (probe) {
        this.#pending.delete(probe.base);
        return probe;
      }
      await this.#news.wait();
    }
  }

  /** Closes all connections that have not been taken. */
  stop() {
    clearTimeout(this.#staggerTimer);
    clearTimeout(this.#roundTimer);
    this.#life.abort();
    for (const probe of this.#results) {
      probe.connection?.close();
    }
    this.#news.wake();
  }

  #startNext() {
    clearTimeout(this.#staggerTimer);
    this.#staggerTimer = undefined;
    const base = this.#queued.shift();
    if (!base) return;
    if (this.#queued.length > 0) this.#staggerTimer = setTimeout(() => this.#startNext(), this.#stagger);
    this.#pending.add(base);
    this.#run(new Probe(base));
  }

  /** @param {Probe} probe */
  async #run(probe) {
    try {
      probe.connection = await this.#open(probe.base, this.#life.signal);
    } catch (error) {
      probe.error = error;
    }
    if (this.#life.signal.aborted) {
      probe.connection?.close();
      return;
    }
    this.#results.push(probe);
    if (!probe.connection) this.#startNext(); // which need not wait for a URL that has failed
    this.#news.wake();
  }
}
