// The little that a client reads of a JWT⁰. Only the server can tell whether it is genuine.

import { isMessage } from "./messages.js";

// The rest of sid is a MAC, which changes with the server's secret.
const SESSION_ID_LENGTH = 22;

/** @param {string} jwt0 */
export function isBound(jwt0) {
  return "cfp" in claimsOf(jwt0);
}

/** The server's id of the token's session. @param {string} jwt0 */
export function sessionIdOf(jwt0) {
  const { sid } = claimsOf(jwt0);
  return typeof sid === "string" ? sid.slice(0, SESSION_ID_LENGTH) : undefined;
}

/** @param {string} jwt0 */
function claimsOf(jwt0) {
  const [, payload = ""] = jwt0.split(".");
  try {
    /** @type {unknown} */
    const claims = JSON.parse(atob(payload.replaceAll("-", "+").replaceAll("_", "/")));
    return isMessage(claims) ? claims : {};
  } catch {
    return {};
  }
}
