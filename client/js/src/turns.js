// Runs asynchronous work one piece at a time for each name.

import { ignore } from './errors.js';

export class Turns {
  /** For each name with work, what resolves when the last piece is over. @type {Map<string, Promise<void>>} */
  #last = new Map();

  /**
   * Runs work after all earlier work on the name, whether that has failed or not.
   * @template T
   * @param {string} name
   * @param {() => Promise<T>} work
   */
  take(name, work) {
    const earlier = this.#last.get(name) ?? Promise.resolve();
    const outcome = earlier.then(work);
    /** @type {Promise<void>} */
    const over = outcome.catch(ignore).then(() => {
      if (this.#last.get(name) === over) this.#last.delete(name);
    });
    this.#last.set(name, over);
    return outcome;
  }

  /** Resolves when all work that has been begun is over. */
  allOver() {
    return Promise.all(this.#last.values());
  }
}
