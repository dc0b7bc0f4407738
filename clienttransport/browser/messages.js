// Checks what a server sends. Errors name a member but never quote its value.

import { decode32 } from "./bytes.js";
import { OTJWTError } from "./errors.js";
import { sealKey } from "./signer.js";

/** @import { KeyInfo, SessionInfo } from "./otjwt.js" */

/** @typedef {Record<string, unknown>} Message */
/** @typedef {"request" | "totp" | "hotp"} Mode */
/** @typedef {{token: string, mode: Mode, issued: number, expires: number}} Lease JWT⁰, with times on the server's clock */

const MAX_JWT0_LENGTH = 8192 - 47; // leaves room for the longest signature
const MAX_LIFETIME_SECONDS = 2 ** 32;

/** @param {unknown} value @returns {value is Message} */
export function isMessage(value) {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** A clock reading must fit the six bytes of C. @param {unknown} value @returns {value is number} */
export function isTime(value) {
  return typeof value === "number" && Number.isInteger(value) && value > 0 && value < 2 ** 48;
}

/** @param {unknown} value @returns {value is Mode} */
export function isMode(value) {
  return value === "request" || value === "totp" || value === "hotp";
}

/** @param {string} detail */
function malformed(detail) {
  return new OTJWTError("bad_response", detail);
}

/** @param {Message} message @param {string} name */
export function readText(message, name) {
  const value = message[name];
  if (typeof value !== "string") throw malformed(`${name} is missing or not text`);
  return value;
}

/** @param {Message} message @param {"key" | "salt"} name */
export function readBytes(message, name) {
  const bytes = decode32(message[name]);
  if (!bytes) throw malformed(`${name} is missing or not 32 bytes in base64url`);
  return bytes;
}

/** @param {Message} message */
export function readKey(message) {
  return sealKey(readBytes(message, "key"));
}

/** @param {Message} message */
export function readKeyId(message) {
  const id = readText(message, "key_id");
  if (!/^[!-~]{1,128}$/.test(id)) throw malformed("key_id is not 1 to 128 visible ASCII characters");
  return id;
}

/** @param {unknown} grant @returns {Lease} */
export function readLease(grant) {
  if (!isMessage(grant)) throw malformed("the grant is not an object");
  const { mode, time, expires_in: seconds } = grant;
  const token = readText(grant, "token");
  if (readText(grant, "token_type").toUpperCase() !== "OTJWT") throw malformed("the grant's token_type is not OTJWT");
  if (token.length > MAX_JWT0_LENGTH || !/^[\w-]+\.[\w-]+\.[\w-]+$/.test(token)) {
    throw malformed("the grant's token is not a JWT of at most 8 KiB");
  }
  if (!isMode(mode)) throw malformed("the grant's mode is not request, totp or hotp");
  if (!isTime(time) || typeof seconds !== "number" || !Number.isInteger(seconds) || seconds < 0 || seconds > MAX_LIFETIME_SECONDS) {
    throw malformed("the grant's time or expires_in is missing or out of range");
  }
  return { token, mode, issued: time, expires: time + seconds * 1000 };
}

/** @param {Message} message @returns {KeyInfo[]} */
export function readKeyList({ keys }) {
  if (!Array.isArray(keys)) throw malformed("keys is not a list");
  return keys.map((/** @type {unknown} */ key) => {
    if (!isMessage(key)) throw malformed("a member of keys is not an object");
    return {
      keyId: readKeyId(key),
      kind: readText(key, "kind"),
      label: readText(key, "label"),
      created: new Date(readText(key, "created")),
      expires: typeof key.expires === "string" ? new Date(key.expires) : null,
      current: key.current === true,
    };
  });
}

/** @param {Message} message @returns {SessionInfo[]} */
export function readSessionList({ sessions }) {
  if (!Array.isArray(sessions)) throw malformed("sessions is not a list");
  return sessions.map((/** @type {unknown} */ session) => {
    if (!isMessage(session)) throw malformed("a member of sessions is not an object");
    return {
      sessionId: readText(session, "session_id"),
      current: session.current === true,
      label: readText(session, "label"),
      keyId: readKeyId(session),
      keyKind: readText(session, "key_kind"),
      created: new Date(readText(session, "created")),
      renewed: typeof session.renewed === "string" ? new Date(session.renewed) : null,
      expires: new Date(readText(session, "expires")),
      address: typeof session.address === "string" ? session.address : "",
      userAgent: typeof session.user_agent === "string" ? session.user_agent : "",
    };
  });
}

/**
 * Finds the OTJWT challenge of a 401, which a proxy may have joined with others.
 * @param {Response} response
 * @returns {{code: string, time: number} | undefined}
 */
export function readChallenge(response) {
  if (response.status !== 401) return undefined;
  const items = response.headers.get("WWW-Authenticate")?.match(/(?:"(?:\\.|[^"\\])*"|[^,"])+/g) ?? [];
  /** @type {Map<string, string>} */
  const parameters = new Map();
  let ours = false;
  for (const item of items) {
    const [head = "", ...value] = item.split("=");
    const [first = "", second] = head.trim().toLowerCase().split(/\s+/);
    if (first && (second !== undefined || value.length === 0)) ours = first === "otjwt";
    if (ours) parameters.set(second ?? first, value.join("=").trim().replaceAll('"', ""));
  }
  const code = parameters.get("error");
  return code ? { code, time: Number(parameters.get("time")) } : undefined;
}
