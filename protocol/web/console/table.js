// Tables that change in place, so that the focus stays where it is.

import { button, h, keepUp, Problem, setText } from './dom.js';
import { count } from './format.js';

/**
 * @template Row
 * @typedef {object} Column
 * @property {string} title
 * @property {(row: Row) => string} text
 * @property {string} [kind] Classes: `number`, `wide`, and `minor` for what a phone leaves out.
 * @property {(row: Row) => string} [tone] Makes the cell a badge: `good`, `warn`, `bad` or `plain`.
 * @property {(row: Row) => unknown} [click] Makes the cell a button.
 */

/** @template Row */
export class Table {
  /** @type {Map<unknown, {element: HTMLTableRowElement, cells: HTMLElement[], row: Row}>} */ #lines = new Map();
  #body = h('tbody');
  #empty = h('p', { class: 'empty' });

  /** @param {(row: Row) => unknown} keyOf @param {Column<Row>[]} columns */
  constructor(keyOf, columns) {
    this.keyOf = keyOf;
    this.columns = columns;
    const head = h('tr', {}, ...columns.map((column) => h('th', { scope: 'col', class: column.kind ?? '' }, column.title)));
    this.element = h('div', { class: 'card rows' }, h('table', {}, h('thead', {}, head), this.#body), this.#empty);
  }

  /** @param {Row} row */
  #newLine(row) {
    const line = { element: h('tr'), cells: /** @type {HTMLElement[]} */ ([]), row };
    line.cells = this.columns.map(({ click }) => (click ? button('', () => click(line.row), 'link') : h('span')));
    line.element.append(...line.cells.map((cell, i) => h('td', { class: this.columns[i].kind ?? '' }, cell)));
    return line;
  }

  /** @param {Row[]} rows @param {string} ifEmpty */
  show(rows, ifEmpty) {
    const before = this.#lines;
    this.#lines = new Map(rows.map((row) => [this.keyOf(row), Object.assign(before.get(this.keyOf(row)) ?? this.#newLine(row), { row })]));
    before.forEach((line, key) => this.#lines.has(key) || line.element.remove());
    let next = this.#body.firstChild;
    for (const { element, cells, row } of this.#lines.values()) {
      this.columns.forEach((column, i) => {
        setText(cells[i], column.text(row));
        if (column.tone) cells[i].className = `badge ${column.tone(row)}`;
      });
      if (element === next) next = element.nextSibling;
      else this.#body.insertBefore(element, next);
    }
    setText(this.#empty, rows.length ? '' : ifEmpty);
  }
}

const PAGE_ROWS = 50;
const TYPING_MILLIS = 250;

/**
 * Shows a long list a page at a time, under a search box. The broker searches and pages.
 * @template Row
 * @param {AbortSignal} signal @param {Table<Row>} table
 * @param {{label: string, hint: string, none: string, noMatch: string}} words
 * @param {(search: string, page: {offset: number, limit: number}) => Promise<{total: number, rows: Row[]}>} load
 */
export function browse(signal, table, words, load) {
  let [offset, search, typing] = [0, '', 0];
  const problem = new Problem();
  const position = h('span', { class: 'position' });
  const turn = (/** @type {number} */ to) => {
    offset = to;
    refresh();
  };
  const previous = button('Previous', () => turn(Math.max(offset - PAGE_ROWS, 0)));
  const next = button('Next', () => turn(offset + PAGE_ROWS));
  const box = h('input', { type: 'search', 'aria-label': words.label, placeholder: words.hint, spellcheck: 'false', autocapitalize: 'off' });
  box.addEventListener('input', () => {
    clearTimeout(typing);
    typing = setTimeout(() => {
      search = box.value.trim();
      turn(0);
    }, TYPING_MILLIS);
  });
  const refresh = keepUp(signal, () =>
    problem.during(async () => {
      const { total, rows } = await load(search, { offset, limit: PAGE_ROWS });
      if (offset > 0 && offset >= total) return turn(Math.floor(Math.max(total - 1, 0) / PAGE_ROWS) * PAGE_ROWS);
      table.show(rows, search ? words.noMatch : words.none);
      setText(position, total ? `${count(offset + 1)}–${count(offset + rows.length)} of ${count(total)}` : '');
      previous.disabled = offset === 0;
      next.disabled = offset + rows.length >= total;
      previous.hidden = next.hidden = total <= PAGE_ROWS;
    }),
  );
  previous.hidden = next.hidden = true;
  return { refresh, parts: [h('div', { class: 'bar' }, box, position, previous, next), problem.element, table.element] };
}
