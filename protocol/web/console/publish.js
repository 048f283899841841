// The view in which to publish and watch.

import { field, form, h, Problem, setText } from './dom.js';
import { Feed } from './feed.js';
import { clock, preview, sessionName } from './format.js';

/** @typedef {import('../xbroker.js').Session} Session */

const RAW = { spellcheck: 'false', autocapitalize: 'off' };

/** @param {Session} session */
function publisher(session) {
  const problem = new Problem();
  const topic = h('input', { name: 'topic', required: true, placeholder: "An oid, or <key oid='…'>…</key>", ...RAW });
  const content = h('textarea', { name: 'content', rows: '5', ...RAW });
  const persistent = h('input', { type: 'checkbox' });
  const outcome = h('p', { role: 'status' });
  const send = async () => {
    setText(outcome, '');
    const { oid, received } = await session.publish(topic.value.startsWith('<') ? { key: topic.value } : topic.value, content.value, { persistent: persistent.checked });
    setText(outcome, `Published on ${oid} at ${clock(received)}.`);
  };
  return h('section', { class: 'card' }, h('h2', {}, 'Send a message'), form(() => problem.during(send),
    field('Topic', topic), field('Content', content),
    h('div', { class: 'bar' }, h('button', { class: 'primary' }, 'Publish'), h('label', {}, persistent, ' Persistent')), outcome, problem.element));
}

/** @param {Session} session */
function watcher(session) {
  /** @type {import('../xbroker.js').Subscription | undefined} */
  let subscription;
  const problem = new Problem();
  const query = h('input', { name: 'watch', required: true, 'aria-label': 'Topic to watch', placeholder: 'An oid, or XPath such as //key', ...RAW });
  const start = h('button', {}, 'Watch');
  const feed = new Feed([
    { title: 'Topic', text: (m) => m.oid },
    { title: 'Sender', kind: 'minor', text: (m) => sessionName(m.sender) },
    { title: 'Content', kind: 'wide code', text: (m) => (m.state === 'ERASED' ? '(erased)' : preview(m)) },
  ], 'Name a topic above to see its messages.');
  const toggle = async () => {
    if (subscription) {
      await subscription.unsubscribe();
      subscription = undefined;
    } else {
      feed.clear('No message has come yet.');
      subscription = await session.subscribe(query.value.startsWith('/') ? { xpath: query.value } : query.value, (m) => feed.add(m), { oneway: true, conflate: true });
    }
    query.readOnly = Boolean(subscription);
    setText(start, subscription ? 'Stop' : 'Watch');
  };
  let turn = Promise.resolve();
  const controls = form(() => (turn = turn.then(() => problem.during(toggle))), h('div', { class: 'bar' }, query, start));
  return h('section', { class: 'card' }, h('h2', {}, 'Watch'), controls, problem.element, feed.table.element);
}

/** @param {Session} session */
export function publish(session) {
  const both = h('div', { class: 'pair' }, publisher(session), watcher(session));
  return () => [both];
}
