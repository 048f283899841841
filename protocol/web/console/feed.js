// A list of the latest messages.

import { clock } from './format.js';
import { Table } from './table.js';

/** @typedef {import('../xbroker.js').Message} Message */

const KEPT = 200;
const REDRAW_MILLIS = 200;

/** Draws a few times a second, however fast messages come. */
export class Feed {
  /** @type {Message[]} */ #messages = [];
  #isDue = false;

  /** @param {import('./table.js').Column<Message>[]} columns @param {string} ifEmpty */
  constructor(columns, ifEmpty) {
    this.ifEmpty = ifEmpty;
    this.table = new Table((message) => message, [{ title: 'Time', kind: 'time', text: (m) => clock(m.received) }, ...columns]);
    this.clear();
  }

  /** @param {Message} message */
  add(message) {
    if (this.#messages.push(message) > KEPT) this.#messages.shift();
    if (!this.#isDue) setTimeout(() => this.#draw(), REDRAW_MILLIS);
    this.#isDue = true;
  }

  clear(ifEmpty = this.ifEmpty) {
    this.ifEmpty = ifEmpty;
    this.#messages = [];
    this.#draw();
  }

  #draw() {
    this.#isDue = false;
    this.table.show(this.#messages.toReversed(), this.ifEmpty);
  }
}
