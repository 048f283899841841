// Answers the requests that come to a session.

/** @import { Message } from './message.js' */
/** @import { Session } from './session.js' */
/** @import { RequestHandler } from './types.js' */
import { ignore } from './errors.js';
import { toWire } from './message.js';

/** Holds a session's request handlers, and runs them. */
export class Requests {
  #session;
  /** By their paths, without outer slashes. @type {Map<string, RequestHandler>} */
  #handlers = new Map();

  /**
   * @param {Session} session
   * @param {Record<string, RequestHandler>} handlers For the requests that are addressed to the session.
   */
  constructor(session, handlers) {
    this.#session = session;
    for (const [path, handler] of Object.entries(handlers)) {
      this.#handlers.set(cleanPath(path), handler);
    }
  }

  /**
   * Offers the session to the broker as a handler of a path. Returns what undoes that.
   * @param {string} path
   * @param {RequestHandler} handler
   * @param {string[] | undefined} properties The keys of the sender's properties that are wanted.
   * @returns {Promise<() => Promise<undefined>>}
   */
  async offer(path, handler, properties) {
    const key = cleanPath(path);
    const remove = () => {
      if (this.#handlers.get(key) === handler) this.#handlers.delete(key);
    };
    this.#handlers.set(key, handler);
    try {
      await this.#session.call(properties ? 'request.handleWith' : 'request.handle', { path, properties });
    } catch (error) {
      remove();
      throw error;
    }
    return async () => {
      await this.#session.call('request.unhandle', { path });
      remove();
    };
  }

  /** Withdraws all offers. It returns a promise for each path. */
  withdrawAll() {
    const paths = [...this.#handlers.keys()];
    return paths.map((path) => this.#session.call('request.unhandle', { path }));
  }

  /**
   * Starts the handler of a request. It does not wait, so that several can run at a time.
   * @param {Message} request
   */
  serve(request) {
    this.#respond(request);
  }

  /** @param {Message} request */
  async #respond(request) {
    const { _requestId: requestId, _path: path } = request.properties;
    const handler = this.#find(path);
    try {
      if (!handler) throw new Error(`the session has no handler for "${path}"`);
      const response = await handler(request, path);
      await this.#session.call('request.respond', { requestId, content: toWire(response ?? '') });
    } catch (error) {
      const text = error instanceof Error ? error.message : String(error);
      // If this does not get through either, the sender learns of that from the broker.
      await this.#session.call('request.fail', { requestId, text }).catch(ignore);
    }
  }

  /**
   * Returns the handler of the longest path that covers this one.
   * @param {string} path
   */
  #find(path) {
    const covering = [...this.#handlers.keys()].filter((prefix) => covers(prefix, path));
    const longest = covering.sort().at(-1);
    return this.#handlers.get(longest ?? path);
  }
}

/** @param {string} path */
function cleanPath(path) {
  return path.replace(/^\/+|\/+$/g, '');
}

/**
 * Tells whether a path is the prefix, or lies below it. The empty prefix covers all but the broker's own paths.
 * @param {string} prefix
 * @param {string} path
 */
function covers(prefix, path) {
  if (prefix === '') return !path.startsWith('__sys__');
  return `${path}/`.startsWith(`${prefix}/`);
}
