// A line chart of the last minutes.

import { h, setText } from './dom.js';
import { brief, count } from './format.js';

/** How many samples a chart shows. */
export const SAMPLES = 120;

/** @param {string} tag @param {Record<string, string>} attributes */
function svg(tag, attributes) {
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
  return element;
}

/** Returns the next of 2, 4, 10, 20, 40… @param {number} peak */
function ceiling(peak) {
  const decade = 10 ** Math.floor(Math.log10(Math.max(peak, 1)));
  return decade * ([2, 4].find((step) => step * decade >= peak) ?? 10);
}

/** @template Sample */
export class Chart {
  #scale = [h('span'), h('span'), h('span', {}, '0')];

  /** @param {string} title @param {Record<string, (sample: Sample) => number>} series */
  constructor(title, series) {
    const plot = svg('svg', { viewBox: `0 0 ${SAMPLES - 1} 100`, preserveAspectRatio: 'none', 'aria-hidden': 'true' });
    plot.append(svg('path', { class: 'grid', d: [0, 50, 100].map((y) => `M0 ${y}H${SAMPLES - 1}`).join('') }));
    this.series = Object.entries(series).map(([name, value], i) => {
      const [area, line] = ['area', 'line'].map((kind) => plot.appendChild(svg('path', { class: `${kind} series${i}` })));
      const latest = h('b');
      return { value, area, line, latest, legend: h('span', { class: `key series${i}` }, h('span', {}, `${name} `, latest)) };
    });
    this.element = h('section', { class: 'card chart' },
      h('div', { class: 'bar' }, h('h2', {}, title), ...this.series.map((each) => each.legend)),
      h('div', { class: 'plot' }, h('div', { class: 'scale' }, ...this.#scale), plot),
      h('div', { class: 'axis' }, h('span', {}, '2 min ago'), h('span', {}, 'now')));
  }

  /** @param {Sample[]} samples The oldest first. */
  show(samples) {
    const top = ceiling(Math.max(0, ...this.series.flatMap(({ value }) => samples.map(value))));
    const first = SAMPLES - samples.length;
    setText(this.#scale[0], brief(top));
    setText(this.#scale[1], brief(top / 2));
    for (const { value, area, line, latest } of samples.length ? this.series : []) {
      const points = samples.map((sample, i) => `${first + i} ${100 - (100 * value(sample)) / top}`).join('L');
      line.setAttribute('d', `M${points}`);
      area.setAttribute('d', `M${first} 100L${points}V100Z`);
      setText(latest, count(value(samples[samples.length - 1])));
    }
  }
}
