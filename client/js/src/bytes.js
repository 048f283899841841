// Conversions between text and bytes, by means that browsers and Node share.

const encoder = new TextEncoder();

/** @param {string} text */
export function toUTF8(text) {
  return encoder.encode(text);
}

/** @param {Uint8Array} bytes */
export function toBase64(bytes) {
  const characters = Array.from(bytes, (byte) => String.fromCharCode(byte));
  return btoa(characters.join(''));
}

/** @param {string} text */
export function fromBase64(text) {
  return Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
}

const FNV_OFFSET = 0xcbf29ce484222325n;
const FNV_PRIME = 0x100000001b3n;

/**
 * Returns a short hash of a text. It is FNV-1a, since crypto.subtle is missing on plain HTTP.
 * @param {string} text
 */
export function digest(text) {
  let hash = FNV_OFFSET;
  for (const byte of toUTF8(text)) {
    hash = BigInt.asUintN(64, (hash ^ BigInt(byte)) * FNV_PRIME);
  }
  return hash.toString(16);
}
