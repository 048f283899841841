// Helpers for session properties, and for the filters that select sessions by them.

/**
 * Returns a value as a string of a session filter.
 * @param {string} value
 */
export function quote(value) {
  const escaped = value.replace(/[\\"']/g, '\\$&');
  return `"${escaped}"`;
}

/** @param {string} quoted */
function unquote(quoted) {
  return quoted.slice(1, -1).replace(/\\([\\"'])/g, '$1');
}

/**
 * Returns roles as the property `$Roles` has them.
 * @param {Iterable<string>} roles
 */
export function formatRoles(roles) {
  const distinct = [...new Set(roles)];
  return distinct.sort().map(quote).join(',');
}

/**
 * Returns the roles in the property `$Roles`.
 * @param {string} text
 * @returns {string[]}
 */
export function parseRoles(text) {
  const quotedRole = /"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'/gs;
  const separators = text.replace(quotedRole, '');
  if (/[^\s,]/.test(separators)) throw new TypeError(`${text} is not a list of quoted roles`);
  const roles = text.match(quotedRole) ?? [];
  return roles.map(unquote);
}
