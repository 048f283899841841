// Waiting, measuring time, and the units in which silence is counted.

/** So many heartbeats without a word from the broker are a broken connection. */
export const SILENT_BEATS = 3;
/** Derives the heartbeat from a cluster's lease. */
export const BEATS_PER_LEASE = 4;
export const DEFAULT_HEARTBEAT_MILLIS = 10_000;

/**
 * Resolves after a time, or as soon as a promise settles or a signal aborts. It never rejects.
 * @param {number} millis
 * @param {Promise<unknown> | AbortSignal} sooner
 * @returns {Promise<void>}
 */
export function pause(millis, sooner) {
  return new Promise((resolve) => {
    const end = () => {
      clearTimeout(timer);
      if (sooner instanceof AbortSignal) sooner.removeEventListener('abort', end);
      resolve();
    };
    const timer = setTimeout(end, millis);
    if (!(sooner instanceof AbortSignal)) {
      sooner.then(end, end);
    } else if (sooner.aborted) {
      end();
    } else {
      sooner.addEventListener('abort', end);
    }
  });
}

/** Notes the moment at which it was made. */
export class Instant {
  #steady = performance.now();
  #wall = Date.now();

  /** In milliseconds. It asks both clocks, since the steady one may stand still while the machine sleeps. */
  get age() {
    return Math.max(performance.now() - this.#steady, Date.now() - this.#wall);
  }

  /** @param {Instant} other */
  isAfter(other) {
    return this.#steady > other.#steady;
  }
}

/** Lets one task sleep until another has news for it. */
export class Wakeup {
  /** @type {(() => void) | undefined} */
  #resolve;

  /** Resolves at the next call of `wake`. @returns {Promise<void>} */
  wait() {
    return new Promise((resolve) => {
      this.#resolve = resolve;
    });
  }

  wake() {
    this.#resolve?.();
  }
}
