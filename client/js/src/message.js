// Messages and their content, and the form that they have on the wire.

/** @import { Payload, Properties } from './types.js' */
import { fromBase64, toBase64, toUTF8 } from './bytes.js';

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
    if (typeof this.#wire === 'string') return this.#wire;
    return new TextDecoder().decode(this.bytes);
  }

  /** @returns {Uint8Array} */
  get bytes() {
    if (typeof this.#wire === 'string') return toUTF8(this.#wire);
    return fromBase64(this.#wire.base64);
  }
}

/** What a subscription or a get receives. */
export class Message extends Content {
  /** @param {any} wire */
  constructor(wire) {
    super(wire.content);
    /** @type {string} */
    this.oid = wire.oid;
    /** @type {string} */
    this.sender = wire.sender;
    /** Unix nanoseconds, unique in the broker. */
    this.received = BigInt(wire.received);
    /** @type {string} */
    this.subscriptionId = wire.subscriptionId ?? '';
    /** `ERASED` in the notice that a topic is gone. @type {string} */
    this.state = wire.state ?? 'OK';
    /** Above 0 if it may have come before. @type {number} */
    this.redeliver = wire.redeliver ?? 0;
    /** Whether it was there before the subscription. @type {boolean} */
    this.initial = wire.initial ?? false;
    /** @type {Properties} */
    this.properties = wire.properties ?? {};
    /** The XML of the key. @type {string} */
    this.key = wire.key;
    /** The XML of the QoS. @type {string} */
    this.qos = wire.qos;
  }
}

/** @param {any[]} list Messages as the broker sends them. */
export function readMessages(list) {
  return list.map((wire) => new Message(wire));
}

/**
 * Returns content as JSON can hold it.
 * @param {Payload} payload
 */
export function toWire(payload) {
  if (typeof payload === 'string') return payload;
  return { base64: toBase64(bytesOf(payload)) };
}

/** @param {ArrayBuffer | ArrayBufferView} payload */
function bytesOf(payload) {
  if (payload instanceof ArrayBuffer) return new Uint8Array(payload);
  if (ArrayBuffer.isView(payload)) return new Uint8Array(payload.buffer, payload.byteOffset, payload.byteLength);
  throw new TypeError('content must be a string or bytes');
}
