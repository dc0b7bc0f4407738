// The parts of a URL that a token is bound to.

import { concat, utf8 } from "./bytes.js";

/** @typedef {{method: string, path: string, query: string}} Target path is as sent */

/**
 * Returns "" for other schemes: URL.origin would give a blob: URL its maker's.
 * @param {URL} url
 */
export function originOf(url) {
  return /^(http|ws)s?:$/.test(url.protocol) ? `${url.protocol.replace("ws", "http")}//${url.host}` : "";
}

/** @param {string} method @param {URL} url @returns {Target} */
export function targetOf(method, url) {
  return { method, path: url.pathname, query: url.search.slice(1) };
}

/**
 * Decodes a path once, but for the two escapes that would let paths collide.
 * @param {string} path
 */
export function signedPath(path) {
  const pieces = (path || "/").split(/(%(?:[0-9a-f]{2})?)/i);
  return concat(
    pieces.map((piece) => {
      if (!piece.startsWith("%")) return utf8(piece);
      const byte = parseInt(piece.slice(1) || "25", 16);
      if (byte === 0x2f) return utf8("%2F");
      return byte === 0x25 ? utf8("%25") : Uint8Array.of(byte);
    }),
  );
}
