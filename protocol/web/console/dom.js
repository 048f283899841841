// The parts that views are built from. Strings become text nodes, never markup.

/** @typedef {Node | string} Child */

/**
 * Returns an element. An attribute whose value is a function is a listener.
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag @param {Record<string, string | boolean | ((event: Event) => unknown)>} attributes @param {...Child} children
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') element.addEventListener(name, value);
    else if (typeof value === 'boolean') element.toggleAttribute(name, value);
    else element.setAttribute(name, value);
  }
  element.append(...children);
  return element;
}

/** Leaves equal text alone, so that a selection lasts. @param {Node} node @param {string} text */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** @param {string} label @param {(event: Event) => unknown} click */
export const button = (label, click, kind = '') => h('button', { type: 'button', class: kind, click }, label);

/** @param {string} label @param {Child} input */
export const field = (label, input) => h('label', { class: 'field' }, h('span', {}, label), input);

/** @param {() => unknown} action @param {...Child} children */
export function form(action, ...children) {
  const submit = (/** @type {Event} */ event) => {
    event.preventDefault();
    action();
  };
  return h('form', { submit }, ...children);
}

/** A line that shows why the last piece of work has failed. */
export class Problem {
  element = h('p', { class: 'problem', role: 'alert' });

  /** @param {() => Promise<unknown>} work */
  async during(work) {
    try {
      await work();
      setText(this.element, '');
    } catch (error) {
      setText(this.element, error instanceof Error ? error.message : String(error));
    }
  }
}

/** @param {Record<string, string>} pairs */
export const facts = (pairs) => h('dl', {}, ...Object.entries(pairs).flatMap(([name, value]) => [h('dt', {}, name), h('dd', {}, value || '–')]));

/** Opens a modal dialog. It and each of its actions close it. @param {string} title @param {Child[]} content @param {...HTMLButtonElement} actions */
export function dialog(title, content, ...actions) {
  const buttons = [button(actions.length ? 'Cancel' : 'Close', () => {}), ...actions];
  /** @type {HTMLDialogElement} */
  const box = h('dialog', { 'aria-label': title, close: () => box.remove() }, h('h2', { tabindex: '-1', autofocus: true }, title), ...content, h('footer', {}, ...buttons));
  buttons.forEach((each) => each.addEventListener('click', () => box.close()));
  document.querySelector('main')?.append(box);
  box.showModal();
}

/**
 * Runs work now, and a second after each run, while the page is visible. Returns what runs it at once.
 * @param {AbortSignal} signal @param {() => Promise<unknown>} work
 */
export function keepUp(signal, work) {
  let [timer, running, again] = [0, false, false];
  const run = async () => {
    clearTimeout(timer);
    again = running;
    if (running || signal.aborted) return;
    running = true;
    if (!document.hidden) await work();
    running = false;
    timer = setTimeout(run, again ? 0 : 1000);
  };
  run();
  return run;
}
