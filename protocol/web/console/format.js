// Figures and texts as people read them.

/** @param {number} n */
export const count = (n) => n.toLocaleString('en', { maximumFractionDigits: n < 10 ? 1 : 0 });

/** @param {number} n */
export const brief = (n) => n.toLocaleString('en', { notation: 'compact' });

/** @param {number} n */
export function bytes(n) {
  const power = Math.min(Math.floor(Math.log2(Math.max(n, 1)) / 10), 3);
  return `${count(n / 1024 ** power)} ${['B', 'KiB', 'MiB', 'GiB'][power]}`;
}

/** Shows the two largest units. @param {number} millis */
export function span(millis) {
  const s = Math.floor(millis / 1000);
  const parts = [`${Math.floor(s / 86400)} d`, `${Math.floor(s / 3600) % 24} h`, `${Math.floor(s / 60) % 60} min`, `${s % 60} s`];
  const first = parts.findIndex((part) => !part.startsWith('0'));
  return first < 0 ? '0 s' : parts.slice(first, first + 2).join(' ');
}

/** @param {bigint} nanoseconds */
export const clock = (nanoseconds) => new Date(Number(nanoseconds / 1_000_000n)).toLocaleTimeString('en-GB');

/** Drops the node from an absolute session name. @param {string} name */
export const sessionName = (name) => name.replace(/^(\/node\/[^/]*\/)?client\//, '');

const PREVIEW_LENGTH = 300;

/** @param {import('../xbroker.js').Content} content */
export function preview(content) {
  if (!content.isText) return `(${bytes(content.bytes.length)}, not text)`;
  return content.text.length > PREVIEW_LENGTH ? `${content.text.slice(0, PREVIEW_LENGTH)}…` : content.text;
}
