// The notation of the protocol: b64, fields and big-endian integers.

/** @typedef {Uint8Array<ArrayBuffer>} Bytes */

/** @param {string} text @returns {Bytes} */
export function utf8(text) {
  return new TextEncoder().encode(text);
}

/** @param {Uint8Array[]} parts @returns {Bytes} */
export function concat(parts) {
  const whole = new Uint8Array(parts.reduce((size, part) => size + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

/** @param {number} value @param {number} size at most 8 @returns {Bytes} */
export function bigEndian(value, size) {
  const bytes = new Uint8Array(8);
  new DataView(bytes.buffer).setBigUint64(0, BigInt(value));
  return bytes.slice(8 - size);
}

/** @param {...(string | Uint8Array)} values @returns {Bytes} */
export function fields(...values) {
  const parts = values.map((value) => (typeof value === "string" ? utf8(value) : value));
  return concat(parts.flatMap((part) => [bigEndian(part.length, 4), part]));
}

/** @param {Uint8Array} bytes a key's or a signature's worth */
export function encode(bytes) {
  return btoa(String.fromCharCode(...bytes)).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

/**
 * Decodes a key or a salt, in its one spelling.
 * @param {unknown} text
 * @returns {Bytes | undefined}
 */
export function decode32(text) {
  if (typeof text !== "string" || !/^[\w-]{43}$/.test(text)) return undefined;
  const bytes = Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (c) => c.charCodeAt(0));
  return encode(bytes) === text ? bytes : undefined;
}
