// The part of the overview that shows the members of a cluster.

/** @import { Column } from './table.js' */
import { h, setText } from './dom.js';
import { count } from './format.js';
import { Table } from './table.js';

/**
 * @typedef {object} Member
 * @property {string} name
 * @property {boolean} leader
 * @property {boolean} up
 * @property {boolean} ready
 * @property {number} lag
 * @property {string} differs
 * @property {number} sessions
 * @property {number} spareLosses
 */

/** @type {Column<Member>[]} */
const COLUMNS = [
  { title: 'Node', kind: 'wide', text: (node) => node.name },
  { title: 'State', text: stateOf, tone: (node) => (node.ready ? 'good' : 'bad') },
  { title: 'Differs in', text: (node) => node.differs },
  { title: 'Lag', kind: 'number', text: (node) => count(node.lag) },
  { title: 'Sessions', kind: 'number', text: (node) => count(node.sessions) },
];

/** A table of the nodes, and a line on how many more may fail. */
export class Members {
  #table = new Table((node) => node.name, COLUMNS);
  #safety = h('p', { class: 'history' });
  elements = [this.#table.element, this.#safety];

  /** @param {Member[]} nodes */
  show(nodes) {
    this.#table.show(nodes, '');
    setText(this.#safety, safetyOf(nodes));
  }
}

/** @param {Member} node */
function stateOf(node) {
  if (node.leader) return 'leader';
  if (!node.up) return 'down';
  return node.ready ? 'follower' : 'catching up';
}

/**
 * Says how many more losses a cluster can take, and nothing for a single broker.
 * @param {Member[]} nodes
 */
function safetyOf(nodes) {
  if (nodes.length < 2) return '';
  const spare = nodes[0].spareLosses;
  if (spare === 0) return 'The cluster cannot lose another node.';
  return `The cluster can lose ${spare} more ${spare === 1 ? 'node' : 'nodes'}.`;
}
