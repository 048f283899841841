// The view of the broker as a whole.

import { Chart, SAMPLES } from './chart.js';
import { h, keepUp, Problem, setText } from './dom.js';
import { bytes, count, span } from './format.js';
import { Table } from './table.js';

/** @typedef {Record<string, number>} Figures */
/** @typedef {{now: Figures, rate: (name: string) => number}} Sample */

/** @type {Record<string, (f: Figures) => [value: string, note: string]>} */
const TILES = {
  Sessions: (f) => [count(f.sessions), `${count(f.disconnected)} disconnected`],
  Topics: (f) => [count(f.topics), `${count(f.subscriptions)} subscribed`],
  Queued: (f) => [count(f.queued), bytes(f.queuedBytes)],
  'Dead messages': (f) => [count(f.deadMessages), 'since the start'],
  Locks: (f) => [count(f.locks), `${count(f.waitingCalls)} waiting`],
  Memory: (f) => [bytes(f.memoryBytes), `up ${span(f.uptimeMillis)}`],
};

/** Samples for as long as the session lasts, so that the charts go on behind other views. @param {import('../xbroker.js').Session} session */
export function overview(session) {
  /** @type {Sample[]} */
  let samples = [];
  const problem = new Problem();
  const tiles = Object.entries(TILES).map(([title, read]) => ({ title, read, value: h('strong', {}, '–'), note: h('small') }));
  /** @type {Chart<Sample>[]} */
  const charts = [
    new Chart('Messages per second', { published: (s) => s.rate('publishes'), delivered: (s) => s.rate('updates') }),
    new Chart('Queued messages', { waiting: (s) => s.now.queued }),
    new Chart('Sessions', { live: (s) => s.now.sessions, disconnected: (s) => s.now.disconnected }),
    new Chart('Logins per second', { accepted: (s) => s.rate('logins'), refused: (s) => s.rate('refusedLogins') }),
  ];
  /** @type {Table<{name: string, leader: boolean, up: boolean, sessions: number}>} */
  const nodes = new Table((node) => node.name, [
    { title: 'Node', kind: 'wide', text: (node) => node.name },
    { title: 'State', text: (node) => (node.leader ? 'leader' : node.up ? 'follower' : 'down'), tone: (node) => (node.up ? 'good' : 'bad') },
    { title: 'Sessions', kind: 'number', text: (node) => count(node.sessions) },
  ]);
  keepUp(session.signal, () =>
    problem.during(async () => {
      const now = await session.call('broker.figures');
      const before = samples.at(-1)?.now ?? now;
      const seconds = (now.uptimeMillis - before.uptimeMillis) / 1000;
      const rate = (/** @type {string} */ name) => (seconds > 0 ? Math.max(now[name] - before[name], 0) / seconds : 0);
      samples = seconds > SAMPLES / 10 ? [{ now, rate }] : [...samples, { now, rate }].slice(-SAMPLES); // a gap would bend the time axis
      charts.forEach((chart) => chart.show(samples));
      tiles.forEach(({ read, value, note }) => read(now).forEach((text, i) => setText([value, note][i], text)));
      nodes.show(await session.call('broker.nodes'), '');
      if (now.storeFails) throw new Error('The store cannot be written, so persistent work is refused. The log has the cause.');
    }),
  );
  return () => [
    problem.element,
    h('div', { class: 'tiles' }, ...tiles.map(({ title, value, note }) => h('section', { class: 'card' }, h('h2', {}, title), value, note))),
    h('div', { class: 'charts' }, ...charts.map((chart) => chart.element)),
    nodes.element,
  ];
}
