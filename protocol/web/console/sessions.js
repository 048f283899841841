// The view of sessions.

import { quote } from '../xbroker.js';
import { button, dialog, facts, h, Problem } from './dom.js';
import { count, sessionName, span } from './format.js';
import { browse, Table } from './table.js';

/** @typedef {{properties: Record<string, string>, connected: boolean, callback: string, queued: number, updates: number, expiresMillis: number}} Row */

/** @param {Row} row */
const nameOf = (row) => sessionName(row.properties.$SessionId);

/** @param {Row} row */
const filterFor = (row) => `$SessionId is ${quote(row.properties.$SessionId)}`;

/** A named session that is not logged in, but has messages waiting. @param {Row} row */
const isAbsent = (row) => row.callback === 'ABSENT';

/** @param {Row} row */
function originOf(row) {
  return isAbsent(row) ? 'not logged in' : `${row.properties.$ClientIP} · ${row.properties.$Connector}`;
}

/** @param {Row} row */
function callbackOf(row) {
  const showsState = row.connected || row.callback === 'POLLING' || isAbsent(row);
  return showsState ? row.callback.toLowerCase() || 'none' : 'away';
}

/** A single word is a user. @param {string} search */
const filterOf = (search) => (search === '' || search === 'all' ? 'all' : /\s/.test(search) ? search : `$Principal is ${quote(search)}`);

const MAX_SHOWN_SUBSCRIPTIONS = 100;

/** @param {import('../xbroker.js').SubscriptionStatus[]} all */
function subscriptionList(all) {
  if (all.length === 0) return [];
  const rows = all.slice(0, MAX_SHOWN_SUBSCRIPTIONS).flatMap(({ queryType, query, topicCount }) => {
    const topics = topicCount === 1 ? '1 topic' : `${count(topicCount)} topics`;
    return [h('dt', {}, queryType.toLowerCase()), h('dd', {}, queryType === 'EXACT' ? query : `${query} (${topics})`)];
  });
  const shown = all.length > MAX_SHOWN_SUBSCRIPTIONS ? `, the first ${MAX_SHOWN_SUBSCRIPTIONS} of ${count(all.length)}` : '';
  return [h('h3', {}, `Subscriptions${shown}`), h('dl', {}, ...rows)];
}

/** @type {Record<string, string>} */
const TONES = { ALIVE: 'good', POLLING: 'warn', DEAD: 'bad' };

/** @param {import('../xbroker.js').Session} session */
export const sessions = (session) => (/** @type {AbortSignal} */ signal) => {
  const problem = new Problem();
  const inspect = (/** @type {Row} */ row) => {
    const subscriptions = h('div');
    const failure = new Problem();
    dialog(nameOf(row), [facts(row.properties), subscriptions, failure.element]);
    failure.during(async () => subscriptions.append(...subscriptionList(await session.subscriptions(filterFor(row)))));
  };
  const kill = (/** @type {Row} */ row) => {
    const end = () => problem.during(() => session.call('session.close', { filter: filterFor(row) }).then(refresh));
    dialog(`Kill ${nameOf(row)}?`, [h('p', {}, `Its subscriptions and locks end, and its queue of ${count(row.queued)} is given up.`)], button('Kill session', end, 'danger'));
  };
  const removeQueue = (/** @type {Row} */ row) => {
    const command = `__cmd:client/${nameOf(row)}/?killSession`;
    const remove = () => problem.during(() => session.get(command).then(refresh));
    const effect = h('p', {}, `What waits in it (${count(row.queued)}) becomes dead messages.`);
    dialog(`Remove the queue of ${nameOf(row)}?`, [effect], button('Remove queue', remove, 'danger'));
  };
  /** @type {Table<Row>} */
  const table = new Table((row) => row.properties.$SessionId, [
    { title: 'Session', kind: 'wide', text: nameOf, click: inspect },
    { title: 'From', kind: 'minor', text: originOf },
    {
      title: 'Callback',
      text: callbackOf,
      tone: (row) => (row.connected ? (TONES[row.callback] ?? 'plain') : 'warn'),
    },
    { title: 'Queued', kind: 'number', text: (row) => count(row.queued) },
    { title: 'Delivered', kind: 'number minor', text: (row) => (isAbsent(row) ? '–' : count(row.updates)) },
    { title: 'Expires in', kind: 'number minor', text: (row) => (row.expiresMillis < 0 ? 'never' : span(row.expiresMillis)) },
    {
      title: 'Action',
      kind: 'action',
      text: (row) => (isAbsent(row) ? 'Remove' : 'Kill'),
      click: (row) => (isAbsent(row) ? removeQueue(row) : kill(row)),
    },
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
