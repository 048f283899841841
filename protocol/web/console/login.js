// The cookie's login.

import { field, form, h, Problem } from './dom.js';

/** @typedef {{passwords: boolean, user: string, admin: boolean}} Visitor */

/** @param {'session' | 'login' | 'logout'} path @param {object} [body] @returns {Promise<Visitor>} */
export async function ask(path, body) {
  const response = await fetch(path, body && { method: 'POST', body: JSON.stringify(body) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** Resolves once an administrator has logged in. @param {(card: HTMLElement) => void} show @returns {Promise<Visitor>} */
export const logIn = (show) =>
  new Promise((resolve) => {
    const problem = new Problem();
    const user = h('input', { name: 'user', required: true, autocomplete: 'username', autocapitalize: 'off' });
    const password = h('input', { name: 'password', type: 'password', autocomplete: 'current-password' });
    const attempt = async () => {
      const visitor = await ask('login', { user: user.value, password: password.value });
      if (!visitor.admin) throw new Error(`${visitor.user} is no administrator. Give a user that role with auth.roles.USER = admin.`);
      resolve(visitor);
    };
    show(h('section', { class: 'card notice' }, h('h1', {}, 'Log in'),
      form(() => problem.during(attempt), field('Administrator', user), field('Password', password), problem.element, h('button', { class: 'primary' }, 'Log in'))));
    user.focus();
  });
