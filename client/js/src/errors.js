// The client's error, and the broker's codes that it acts on.

export const NO_CONNECTION = 'communication.noConnection';
export const SESSION_LOST = 'communication.noConnection.dead';
export const HAND_OVER = 'communication.noConnection.handOver';
export const OVERFLOW = 'resource.overflow';
export const STORE_UNAVAILABLE = 'resource.db.unavailable';
export const ACCESS_DENIED = 'user.security.authentication.accessDenied';

/** A refusal by the broker, or the loss of the connection to it. */
export class BrokerError extends Error {
  /**
   * @param {string} code
   * @param {string} message
   */
  constructor(code, message) {
    super(message);
    this.name = 'BrokerError';
    /** Such as `user.illegalArgument`. */
    this.code = code;
  }

  /**
   * Tells whether the code is this one, or lies below it.
   * @param {string} code
   */
  is(code) {
    return `${this.code}.`.startsWith(`${code}.`);
  }
}

/**
 * Tells whether what was thrown is a BrokerError with that code, or one below it.
 * @param {unknown} error
 * @param {string} code
 */
export function hasCode(error, code) {
  return error instanceof BrokerError && error.is(code);
}

/**
 * Tells whether the broker has answered, and would say the same again.
 * @param {unknown} error
 */
export function isRefusal(error) {
  return hasCode(error, SESSION_LOST) || hasCode(error, 'user');
}

/** Does nothing. It stands where a failure or a message is dropped on purpose. */
export function ignore() {}
