// The view of sessions.

import { quote } from '../xbroker.js';
import { button, dialog, facts, h, Problem } from './dom.js';
import { count, sessionName, span } from './format.js';
import { browse, Table } from './table.js';

/** @typedef {{properties: Record<string, string>, connected: boolean, callback: string, queued: number, updates: number, expiresMillis: number}} Row */

/** @param {Row} row */
const nameOf = (row) => sessionName(row.properties.$SessionId);

/** A single word is a user. @param {string} search */
const filterOf = (search) => (search === '' || search === 'all' ? 'all' : /\s/.test(search) ? search : `$Principal is ${quote(search)}`);

/** @type {Record<string, string>} */
const TONES = { ALIVE: 'good', POLLING: 'warn', DEAD: 'bad' };

/** @param {import('../xbroker.js').Session} session */
export const sessions = (session) => (/** @type {AbortSignal} */ signal) => {
  const problem = new Problem();
  const kill = (/** @type {Row} */ row) => {
    const end = () => problem.during(() => session.call('session.close', { filter: `$SessionId is ${quote(row.properties.$SessionId)}` }).then(refresh));
    dialog(`Kill ${nameOf(row)}?`, [h('p', {}, `Its subscriptions and locks end, and its queue of ${count(row.queued)} is given up.`)], button('Kill session', end, 'danger'));
  };
  /** @type {Table<Row>} */
  const table = new Table((row) => row.properties.$SessionId, [
    { title: 'Session', kind: 'wide', text: nameOf, click: (row) => dialog(nameOf(row), [facts(row.properties)]) },
    { title: 'From', kind: 'minor', text: ({ properties: p }) => `${p.$ClientIP} · ${p.$Connector}` },
    {
      title: 'Callback',
      text: (row) => (row.connected || row.callback === 'POLLING' ? row.callback.toLowerCase() || 'none' : 'away'),
      tone: (row) => (row.connected ? (TONES[row.callback] ?? 'plain') : 'warn'),
    },
    { title: 'Queued', kind: 'number', text: (row) => count(row.queued) },
    { title: 'Delivered', kind: 'number minor', text: (row) => count(row.updates) },
    { title: 'Expires in', kind: 'number minor', text: (row) => (row.expiresMillis < 0 ? 'never' : span(row.expiresMillis)) },
    { title: 'Action', kind: 'action', text: () => 'Kill', click: kill },
  ]);
  const words = {
    label: 'Session filter',
    hint: 'A user, or a filter such as $Connector is "socket"',
    none: 'Nobody is logged in.',
    noMatch: 'No session matches. Filters take is, ne, in, has and hasRoles, joined by and, or and not.',
  };
  const { parts, refresh } = browse(signal, table, words, (search, page) => session.call('session.page', { filter: filterOf(search), ...page }));
  return [problem.element, ...parts];
};
