// The view of topics.

import { escapeXML } from '../xbroker.js';
import { dialog, facts, h, Problem } from './dom.js';
import { Feed } from './feed.js';
import { count, preview, sessionName } from './format.js';
import { browse, Table } from './table.js';

/** @typedef {{oid: string, key: string, state: string, history: number, subscriptions: number, subscribers: string[]}} Row */

const HISTORY_SHOWN = 20;

/** What does not look like XPath is a part of an oid. @param {string} search */
function keyOf(search) {
  const literal = `concat('${search.replaceAll("'", `',"'",'`)}','')`;
  const xpath = /^\(*\//.test(search) ? search : `//key[contains(@oid,${literal})]`;
  return search && `<key queryType='XPATH'>${escapeXML(xpath)}</key>`;
}

/** @param {import('../xbroker.js').Session} session @param {Row} topic */
function describe(session, topic) {
  const problem = new Problem();
  const history = new Feed([{ title: 'Sender', text: (m) => sessionName(m.sender) }, { title: 'Content', kind: 'wide code', text: preview }], 'The topic keeps no message.');
  const unlisted = topic.subscriptions - topic.subscribers.length;
  const subscribers = topic.subscribers.map(sessionName).join(', ') + (unlisted ? ` and ${count(unlisted)} more` : '');
  dialog(topic.oid, [facts({ Key: topic.key, Subscribers: subscribers }), h('h3', {}, 'History'), problem.element, history.table.element]);
  problem.during(async () => (await session.get(topic.oid, { history: HISTORY_SHOWN })).forEach((message) => history.add(message)));
}

/** @param {import('../xbroker.js').Session} session */
export const topics = (session) => (/** @type {AbortSignal} */ signal) => {
  /** @type {Table<Row>} */
  const table = new Table((row) => row.oid, [
    { title: 'Topic', kind: 'wide', text: (row) => row.oid, click: (row) => describe(session, row) },
    { title: 'State', kind: 'minor', text: (row) => row.state.toLowerCase(), tone: (row) => (row.state === 'ALIVE' ? 'good' : 'plain') },
    { title: 'History', kind: 'number', text: (row) => count(row.history) },
    { title: 'Subscribers', kind: 'number', text: (row) => count(row.subscriptions) },
  ]);
  const words = {
    label: 'Topic search',
    hint: "Part of an oid, or XPath such as //team[@name='red']",
    none: 'There is no topic yet. Make one under Publish.',
    noMatch: 'No topic matches. Topics without a message are found only in the full list.',
  };
  return browse(signal, table, words, (search, page) => session.call('topic.page', { key: keyOf(search), ...page })).parts;
};
