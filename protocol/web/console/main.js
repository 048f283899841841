// Starts the console: logs in, keeps a session, and shows the view that the address names.

import { connect, parseRoles } from '../xbroker.js';
import { button, h, setText } from './dom.js';
import { events } from './events.js';
import { locks } from './locks.js';
import { ask, logIn } from './login.js';
import { overview } from './overview.js';
import { publish } from './publish.js';
import { sessions } from './sessions.js';
import { topics } from './topics.js';

/** @typedef {import('../xbroker.js').Session} Session */

/**
 * A view is made once for a session. What that returns draws it for each visit, whose end the signal tells.
 * @type {Record<string, (session: Session) => (signal: AbortSignal) => Node[]>}
 */
const VIEWS = { Overview: overview, Sessions: sessions, Topics: topics, Events: events, Locks: locks, Publish: publish };
const RETRY_MILLIS = 2000;
const ACTIVITY_MILLIS = 10_000;

const [main, nav, account] = ['main', 'nav', '#account'].map((selector) => /** @type {HTMLElement} */ (document.querySelector(selector)));

/** Shows a card in place of all else. @param {HTMLElement} card */
function showOnly(card) {
  nav.replaceChildren();
  account.replaceChildren();
  main.replaceChildren(card);
  document.title = 'xbroker';
}

/** @param {Session} session */
function showViews(session) {
  const views = Object.entries(VIEWS).map(([title, make]) => ({ title, draw: make(session), link: h('a', { href: `#${title.toLowerCase()}` }, title) }));
  let visit = new AbortController();
  const route = () => {
    const view = views.find(({ link }) => link.hash === location.hash) ?? views[0];
    const heading = h('h1', { tabindex: '-1' }, view.title);
    visit.abort();
    visit = new AbortController();
    views.forEach(({ link }) => link.setAttribute('aria-current', String(link === view.link)));
    main.replaceChildren(heading, ...view.draw(AbortSignal.any([visit.signal, session.signal])));
    document.title = `${view.title} · xbroker`;
    heading.focus();
  };
  nav.replaceChildren(...views.map(({ link }) => link));
  addEventListener('hashchange', route, { signal: session.signal });
  route();
}

/** @param {Session} session @param {import('./login.js').Visitor} visitor */
function showAccount(session, visitor) {
  const state = h('span', { role: 'status' });
  const update = () => {
    const isAway = session.state === 'disconnected';
    setText(state, isAway ? 'Reconnecting…' : 'Live');
    state.className = isAway ? 'state away' : 'state';
    main.classList.toggle('stale', isAway);
  };
  session.addEventListener('state', update);
  update();
  account.replaceChildren(state, ...(visitor.user ? [h('span', { class: 'user' }, visitor.user), button('Log out', () => ask('logout', {}), 'link')] : []));
}

/** Keeps the cookie alive while somebody uses the page. @param {AbortSignal} signal */
function reportActivity(signal) {
  let reported = 0;
  const report = (/** @type {Event} */ { timeStamp }) => {
    if (timeStamp - reported < ACTIVITY_MILLIS) return;
    reported = timeStamp;
    ask('session').catch(() => {}); // the session tells of an outage
  };
  ['pointerdown', 'keydown', 'wheel'].forEach((type) => addEventListener(type, report, { signal, passive: true }));
}

/** Returns when the session is over. */
async function runSession() {
  let visitor = await ask('session');
  if (visitor.passwords && !visitor.admin) visitor = await logIn(showOnly);
  const session = await connect('./', { user: visitor.user ? undefined : 'console', maxSessions: 100 });
  const properties = await session.call('session.properties');
  if (!parseRoles(properties.$Roles).includes('admin')) {
    await session.close();
    throw new Error('Without a password file, the console works only on the broker’s own machine.');
  }
  session.addEventListener('signout', () => session.close());
  addEventListener('pagehide', () => session.call('disconnect').catch(() => {}), { signal: session.signal });
  reportActivity(session.signal);
  showAccount(session, visitor);
  showViews(session);
  await new Promise((resolve) => session.signal.addEventListener('abort', resolve));
}

for (;;) {
  try {
    await runSession();
  } catch (error) {
    const cause = error instanceof TypeError ? 'The broker does not answer.' : /** @type {Error} */ (error).message;
    showOnly(h('section', { class: 'card notice', role: 'alert' }, h('h1', {}, 'Not connected'), h('p', {}, cause), h('p', {}, 'The console keeps trying.')));
    await new Promise((resolve) => setTimeout(resolve, RETRY_MILLIS));
  }
}
