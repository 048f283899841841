// The view of locks.

import { count, sessionName } from './format.js';
import { browse, Table } from './table.js';

/** @typedef {{name: string, owner: string, scope: string, sequence: string, waiting: number}} Row */

/** @param {import('../xbroker.js').Session} session */
export const locks = (session) => (/** @type {AbortSignal} */ signal) => {
  /** @type {Table<Row>} */
  const table = new Table((row) => row.name, [
    { title: 'Lock', kind: 'wide', text: (row) => row.name },
    { title: 'Owner', text: (row) => sessionName(row.owner) },
    { title: 'Scope', kind: 'minor', text: (row) => row.scope },
    { title: 'Sequence', kind: 'number minor', text: (row) => row.sequence },
    { title: 'Waiting', kind: 'number', text: (row) => count(row.waiting) },
  ]);
  const words = { label: 'Lock search', hint: 'Part of a name', none: 'No lock is held. Try: xbctl lock demo -- sleep 60', noMatch: 'No lock matches.' };
  return browse(signal, table, words, async (search, { offset, limit }) => {
    const found = (await session.call('lock.list')).filter((/** @type {Row} */ row) => row.name.includes(search));
    return { total: found.length, rows: found.slice(offset, offset + limit) };
  }).parts;
};
