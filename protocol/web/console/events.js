// The view of admin events and dead messages.

import { button, dialog, facts, h, Problem } from './dom.js';
import { Feed } from './feed.js';
import { preview, sessionName } from './format.js';

/** @typedef {import('../xbroker.js').Message} Message */

/** @type {Record<string, {name: string, tone: string, about: (told: Record<string, string>) => string}>} */
const KINDS = {
  __sys__Login: { name: 'login', tone: 'good', about: (p) => sessionName(p._absoluteName ?? '') },
  __sys__Logout: { name: 'logout', tone: 'plain', about: (p) => `${sessionName(p._absoluteName ?? '')} (${p._reason})` },
  __sys__Event: { name: 'event', tone: 'warn', about: (p) => p._summary ?? '' },
  __sys__HttpSession: { name: 'cookie', tone: 'plain', about: (p) => `${p.$Principal || 'a visitor'} (${p._reason})` },
  __sys__deadMessage: { name: 'dead', tone: 'bad', about: (p) => `${p.__oid} for ${sessionName(p.__receiver ?? '')}: ${p.__deadMessageReason}` },
};

/** Listens from the first visit until it is paused, so a console that never shows events costs the broker none. @param {import('../xbroker.js').Session} session */
export function events(session) {
  /** @type {Promise<import('../xbroker.js').Subscription>[] | undefined} */
  let subscriptions;
  const problem = new Problem();
  const describe = (/** @type {Message} */ m) => dialog(m.oid, [facts({ Content: preview(m), ...m.properties })]);
  const feed = new Feed([
    { title: 'Kind', text: (m) => KINDS[m.oid].name, tone: (m) => KINDS[m.oid].tone },
    { title: 'What', kind: 'wide', text: (m) => KINDS[m.oid].about(m.properties) || m.oid, click: describe },
  ], 'Nothing has happened yet. Logins, logouts and undeliverable messages show here as they come.');
  const toggle = () => {
    const before = subscriptions ?? [];
    subscriptions = before.length ? [] : Object.keys(KINDS).map((oid) => session.subscribe(oid, (m) => m.state === 'ERASED' || feed.add(m), { oneway: true, history: 0 }));
    pause.textContent = before.length ? 'Resume' : 'Pause';
    problem.during(() => Promise.all([...(subscriptions ?? []), ...before.map(async (each) => (await each).unsubscribe())]));
  };
  const pause = button('Pause', toggle);
  return () => {
    if (!subscriptions) toggle();
    return [h('div', { class: 'bar' }, h('p', {}, 'The latest 200, newest first.'), pause, button('Clear', () => feed.clear())), problem.element, feed.table.element];
  };
}
