// The view of the broker as a whole.

import { Chart, SAMPLES } from './chart.js';
import { h, keepUp, Problem, setText } from './dom.js';
import { bytes, count, span } from './format.js';
import { Table } from './table.js';

/** @typedef {Record<string, number> & {memoryState: 'ok' | 'tight' | 'full'}} Figures */
/** @typedef {{now: Figures, rate: (name: string) => number}} Sample */

/** Some systems do not tell it. @param {Figures} f */
const freeDiskOf = (f) => (f.diskFreeBytes > 0 || f.diskFull ? bytes(Math.max(f.diskFreeBytes, 0)) : '–');

/** @type {Record<string, (f: Figures) => [value: string, note: string]>} */
const TILES = {
  Sessions: (f) => [count(f.sessions), `${count(f.disconnected)} disconnected`],
  Topics: (f) => [count(f.topics), `${count(f.subscriptions)} subscribed`],
  Queued: (f) => [count(f.queued), bytes(f.queuedBytes)],
  'Dead messages': (f) => [count(f.keptDead), `${bytes(f.keptDeadBytes)} kept`],
  Locks: (f) => [count(f.locks), `${count(f.waitingCalls)} waiting`],
  Memory: (f) => [bytes(f.memoryBytes), f.memoryLimit ? `of ${bytes(f.memoryLimit)}, ${f.memoryState}` : 'no limit'],
  'Free disk': (f) => [freeDiskOf(f), `${bytes(f.storeBytes)} stored`],
};

const MEMORY_WARNINGS = {
  ok: '',
  tight: 'Memory is tight, so publishers may have to wait. Let consumers catch up, or raise limits.memory.',
  full: 'Memory is full, so whatever needs more is refused. Let consumers catch up, or raise limits.memory.',
};

/** Returns what an operator must know now, or an empty text. @param {Figures} f */
function warningsOf(f) {
  const warnings = [MEMORY_WARNINGS[f.memoryState]];
  if (f.diskFull) warnings.push('The disk is full (limits.diskFree), so persistent work is refused. Free some space.');
  if (f.storeFails) warnings.push('The store cannot be written, so persistent work is refused. The log has the cause.');
  return warnings.filter(Boolean).join('\n');
}

/** Samples for as long as the session lasts, so that the charts go on behind other views. @param {import('../xbroker.js').Session} session */
export function overview(session) {
  /** @type {Sample[]} */
  let samples = [];
  const problem = new Problem();
  const warnings = h('p', { class: 'problem warnings', role: 'alert' });
  const history = h('p', { class: 'history' });
  const tiles = Object.entries(TILES).map(([title, read]) => ({ title, read, value: h('strong', {}, '–'), note: h('small') }));
  /** @type {Chart<Sample>[]} */
  const charts = [
    new Chart('Messages per second', { published: (s) => s.rate('publishes'), delivered: (s) => s.rate('updates') }),
    new Chart('Queued messages', { waiting: (s) => s.now.queued }),
    new Chart('Sessions', { live: (s) => s.now.sessions, disconnected: (s) => s.now.disconnected }),
    new Chart('Logins per second', { accepted: (s) => s.rate('logins'), refused: (s) => s.rate('refusedLogins') }),
  ];
  const safety = h('p', { class: 'history' });
  /** @type {Table<ClusterNode>} */
  const nodes = new Table((node) => node.name, [
    { title: 'Node', kind: 'wide', text: (node) => node.name },
    { title: 'State', text: stateOf, tone: (node) => (node.ready ? 'good' : 'bad') },
    { title: 'Differs in', text: (node) => node.differs },
    { title: 'Lag', kind: 'number', text: (node) => count(node.lag) },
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
      setText(history, `Up ${span(now.uptimeMillis)}. Dead messages since the start: ${count(now.deadMessages)}.`);
      setText(warnings, warningsOf(now));
      const members = await session.call('broker.nodes');
      nodes.show(members, '');
      setText(safety, safetyOf(members));
    }),
  );
  return () => [
    problem.element,
    warnings,
    h('div', { class: 'tiles' }, ...tiles.map(({ title, value, note }) => h('section', { class: 'card' }, h('h2', {}, title), value, note))),
    h('div', { class: 'charts' }, ...charts.map((chart) => chart.element)),
    nodes.element,
    safety,
    history,
  ];
}

/**
 * @typedef {object} ClusterNode
 * @property {string} name
 * @property {boolean} leader
 * @property {boolean} up
 * @property {boolean} ready
 * @property {number} lag
 * @property {string} differs
 * @property {number} sessions
 * @property {number} spareLosses
 */

/** @param {ClusterNode} node */
function stateOf(node) {
  if (node.leader) return 'leader';
  if (!node.up) return 'down';
  return node.ready ? 'follower' : 'catching up';
}

/** Says how many more losses a cluster can take, and nothing for a single broker. @param {ClusterNode[]} nodes */
function safetyOf(nodes) {
  if (nodes.length < 2) return '';
  const spare = nodes[0].spareLosses;
  if (spare === 0) return 'The cluster cannot lose another node.';
  return `The cluster can lose ${spare} more ${spare === 1 ? 'node' : 'nodes'}.`;
}
