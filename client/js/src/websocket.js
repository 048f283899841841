// The WebSocket transport.

/** @import { Options } from './types.js' */
import { Connection } from './connection.js';
import { BrokerError, NO_CONNECTION } from './errors.js';

/** How long a WebSocket may take to open. */
export const UPGRADE_MILLIS = 5000;

/** A connection with one line in each message of a WebSocket. */
export class WebSocketConnection extends Connection {
  /** @param {URL} base */
  constructor(base) {
    super(base, 'websocket');
  }

  /** @param {Options} options */
  async open(options) {
    /** @type {typeof WebSocket | undefined} */
    const Socket = options.WebSocket ?? globalThis.WebSocket;
    if (!Socket) throw new BrokerError(NO_CONNECTION, 'there is no WebSocket class here');

    const url = new URL('ws', this.base).href.replace(/^http/, 'ws');
    const socket = new Socket(url);
    const fail = () => this.close('the WebSocket has failed');
    socket.onmessage = (event) => this.receive(event.data);
    socket.onerror = fail;
    socket.onclose = fail;
    this.ended.then(() => socket.close());
    /** @param {string} line */
    this.send = (line) => {
      if (!this.signal.aborted) socket.send(line);
    };

    const opened = new Promise((resolve) => {
      socket.onopen = resolve;
    });
    const timer = setTimeout(() => this.close('the WebSocket does not open'), UPGRADE_MILLIS);
    try {
      await this.unlessEnded(opened);
    } finally {
      clearTimeout(timer);
    }
  }
}
