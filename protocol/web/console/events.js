// The view of admin events and dead messages.

/** @import { Message, Properties, Session, Subscription } from '../xbroker.js' */
import { button, dialog, facts, h, Problem } from './dom.js';
import { Feed } from './feed.js';
import { preview, sessionName } from './format.js';

/**
 * How the messages of each topic are shown.
 * @type {Record<string, {name: string, tone: string, summary: (properties: Properties) => string}>}
 */
const KINDS = {
  __sys__Login: {
    name: 'login',
    tone: 'good',
    summary: (p) => sessionName(p._absoluteName ?? ''),
  },
  __sys__Logout: {
    name: 'logout',
    tone: 'plain',
    summary: (p) => `${sessionName(p._absoluteName ?? '')} (${p._reason})`,
  },
  __sys__Event: {
    name: 'event',
    tone: 'warn',
    summary: (p) => p._summary ?? '',
  },
  __sys__HttpSession: {
    name: 'cookie',
    tone: 'plain',
    summary: (p) => `${p.$Principal || 'a visitor'} (${p._reason})`,
  },
  __sys__deadMessage: {
    name: 'dead',
    tone: 'bad',
    summary: (p) => `${p.__oid} for ${sessionName(p.__receiver ?? '')}: ${p.__deadMessageReason}`,
  },
};

/** @param {Message} message */
function showDetails(message) {
  dialog(message.oid, [facts({ Content: preview(message), ...message.properties })]);
}

/**
 * The view listens from its first visit until it is paused. So a console that never shows events costs the broker none.
 * @param {Session} session
 */
export function events(session) {
  const problem = new Problem();
  const feed = new Feed([
    { title: 'Kind', text: (m) => KINDS[m.oid].name, tone: (m) => KINDS[m.oid].tone },
    { title: 'What', kind: 'wide', text: (m) => KINDS[m.oid].summary(m.properties) || m.oid, click: showDetails },
  ], 'Nothing has happened yet. Logins, logouts and undeliverable messages show here as they come.');

  /** It is empty during a pause. @type {Promise<Subscription>[]} */
  let subscriptions = [];
  let wasVisited = false;

  /** @param {Message} message */
  const add = (message) => {
    if (message.state !== 'ERASED') feed.add(message);
  };
  const listen = () => {
    subscriptions = Object.keys(KINDS).map((oid) => session.subscribe(oid, add, { oneway: true, history: 0 }));
    toggle.textContent = 'Pause';
    problem.during(() => Promise.all(subscriptions));
  };
  const pause = () => {
    const endings = subscriptions.map((pending) => pending.then((subscription) => subscription.unsubscribe()));
    subscriptions = [];
    toggle.textContent = 'Resume';
    problem.during(() => Promise.all(endings));
  };
  const toggle = button('Pause', () => (subscriptions.length > 0 ? pause() : listen()));

  return () => {
    if (!wasVisited) listen();
    wasVisited = true;
    const clear = button('Clear', () => feed.clear());
    const bar = h('div', { class: 'bar' }, h('p', {}, 'The latest 200, newest first.'), toggle, clear);
    return [bar, problem.element, feed.element];
  };
}
