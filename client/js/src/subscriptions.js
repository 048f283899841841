// Makes and ends the subscriptions of a session.

/** @import { Channel } from './channel.js' */
/** @import { Inbox } from './inbox.js' */
/** @import { Session } from './session.js' */
/** @import { MessageHandler, Query, SubscribeOptions, Subscription } from './types.js' */
import { digest } from './bytes.js';
import { ignore } from './errors.js';
import { keyParams, subscribeElements } from './qos.js';
import { clientProperties, element, qosOf } from './xml.js';

export const SUBSCRIPTION_PREFIX = '__subId:';

/**
 * Returns what starts the ids of the subscriptions that a session makes itself.
 * @param {string} sessionName Such as `/node/xbroker/client/ida/2`.
 */
export function idPrefixOf(sessionName) {
  const user = sessionName.split('/')[4];
  return `${SUBSCRIPTION_PREFIX}${user}-`;
}

/**
 * The client chooses the id of a subscription, since an update can overtake the answer. It makes the id
 * from the request, so that a later client instance arrives at the same and takes the subscription over.
 */
export class Subscriptions {
  #session;
  #channel;
  #inbox;
  #idPrefix;
  /** Starts the ids of a borrower's subscriptions, so that the owner knows those that a crash has left behind. */
  #additionPrefix;
  /** What ends each subscription that has been added to a borrowed session. @type {Set<() => Promise<void>>} */
  #additions = new Set();

  /**
   * @param {Session} session
   * @param {Channel} channel
   * @param {Inbox} inbox
   */
  constructor(session, channel, inbox) {
    this.#session = session;
    this.#channel = channel;
    this.#inbox = inbox;
    this.#idPrefix = idPrefixOf(session.name);
    this.#additionPrefix = `${this.#idPrefix}borrowed-`;
  }

  /**
   * Tells whether the session has made a subscription itself.
   * @param {string} id
   */
  isOwn(id) {
    return id.startsWith(this.#idPrefix);
  }

  /**
   * Tells the owner of a session whether a borrower has left a subscription behind.
   * @param {string} id
   */
  isLeftover(id) {
    return !this.#session.borrowed && id.startsWith(this.#additionPrefix);
  }

  /**
   * @param {Query} query
   * @param {MessageHandler} handler
   * @param {SubscribeOptions} options
   * @returns {Promise<Subscription>}
   */
  async subscribe(query, handler, options) {
    const elements = subscribeElements(options, this.#channel.granted.persistent);
    const hash = digest(JSON.stringify(query) + elements);
    if (this.#session.borrowed) return this.#subscribeBorrowed(query, elements, hash, handler);

    const mayReplaceOrphan = this.#session.resumed && typeof query === 'string';
    const id = this.#inbox.register(this.#idPrefix + hash, mayReplaceOrphan ? withoutCopies(handler) : handler);
    await this.#request(id, query, elements);
    // Not sooner, or a message could fall between the orphan's end and this start.
    if (mayReplaceOrphan) this.#inbox.offerAsReplacement(id, query);
    return { id, unsubscribe: () => this.unsubscribe(id) };
  }

  /**
   * Ends a subscription with its queued updates.
   * @param {string} id
   * @param {string} heldAs The id under which the broker has counted it.
   */
  async unsubscribe(id, heldAs = id) {
    const qos = qosOf(clientProperties({ __dropQueued: 'true' }));
    await this.#session.call('unSubscribe', { oid: heldAs, qos });
    this.#inbox.unregisterEnded(id);
  }

  /** Ends the subscriptions that have been added to a borrowed session. It returns a promise for each. */
  removeAdditions() {
    return [...this.#additions].map((remove) => remove());
  }

  /**
   * Sends the subscribe of a handler that is registered already.
   * @param {string} id
   * @param {Query} query
   * @param {string} elements
   * @returns {Promise<{subscriptionId: string}>}
   */
  #request(id, query, elements) {
    const qos = qosOf(element('subscribe', { id }), clientProperties({ __resume: 'true' }), elements);
    const answer = this.#session.call('subscribe', { ...keyParams(query), qos });
    answer.catch(() => this.#inbox.unregister(id));
    return answer;
  }

  /**
   * Subscribes under an id of the borrower's, so that `close()` can end that without touching one of the owner's.
   * If the owner has made the same call, its first update shows that, and takes the place of the addition.
   * @param {Query} query
   * @param {string} elements
   * @param {string} hash
   * @param {MessageHandler} handler
   * @returns {Promise<Subscription>}
   */
  async #subscribeBorrowed(query, elements, hash, handler) {
    const id = this.#inbox.register(this.#additionPrefix + hash, handler);
    const answer = this.#request(id, query, elements);
    const remove = async () => {
      if (!this.#additions.has(remove)) return;
      this.#additions.delete(remove);
      const { subscriptionId } = await answer;
      await this.unsubscribe(id, subscriptionId);
    };
    this.#additions.add(remove);
    await answer;

    const ownersId = this.#inbox.register(this.#idPrefix + hash, async (message) => {
      await remove().catch(ignore); // after a failure, updates come twice
      return handler(message);
    });
    const unsubscribe = async () => {
      await remove();
      if (this.#channel.granted.persistent) {
        this.#inbox.unregister(ownersId);
      } else {
        await this.unsubscribe(ownersId); // it stems from an earlier instance of this program
      }
    };
    return { id, unsubscribe };
  }
}

/**
 * Returns a handler that skips the second copy of a message which was queued for an orphan and for its replacement.
 * @param {MessageHandler} handler
 * @returns {MessageHandler}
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
