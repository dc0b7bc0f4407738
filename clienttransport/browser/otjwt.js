// The otjwt client for browsers and Node. Only what this file exports is public.

import { sessionIdOf } from "./claims.js";
import { Clock } from "./clock.js";
import { invalidArgument, pageURL, settle } from "./config.js";
import { tryGrant } from "./confirm.js";
import { checkGrantCookie } from "./cookie.js";
import { acquireKey, logIn } from "./device.js";
import { Endpoints } from "./endpoints.js";
import { Hold } from "./hold.js";
import { indexedDBStore } from "./indexeddb.js";
import { readChallenge, readKey, readKeyList, readLease, readSessionList, readText } from "./messages.js";
import { Sessions } from "./sessions.js";
import { sign } from "./sign.js";
import { memoryStore } from "./store.js";
import { signedFetch, signURL } from "./transport.js";
import { withDeadline } from "./waiting.js";

export { OTJWTError } from "./errors.js";

/**
 * @typedef {object} Options
 * @property {string} [baseURL] The server that has the endpoints. Default: the page's origin.
 * @property {string[]} [origins] Further origins that accept the same login and are signed for.
 * @property {string} [endpointPrefix] The server's. Default "/auth".
 * @property {boolean} [cookie] Binds sessions to an HttpOnly cookie. Default: true for an API on the page's site.
 * @property {"indexeddb" | "memory"} [storage] Default: "indexeddb" in a browser, "memory" in Node.
 * @property {string} [name] Keeps several accounts of one server apart in one browser.
 * @property {(event: ClientEvent) => void} [onEvent] Is told of changes, whichever tab made them.
 * @property {typeof fetch} [fetch] Sends the requests. It sees tokens, keys and passwords.
 * @property {boolean} [allowInsecureHTTP] Permits http origins away from loopback.
 * @property {boolean} [allowAnonymous] Lets fetch go out unsigned if nobody is logged in when it is called.
 */

/**
 * A request to send once, at once, and as it is.
 * @typedef {object} SignedRequest
 * @property {string} method
 * @property {string} url
 * @property {Headers} headers Authorization, the body's Content-Type, and those that were given.
 * @property {XMLHttpRequestBodyInit | null} body Send this, not the body that was given.
 * @property {(answer: Pick<XMLHttpRequest, "status" | "responseURL" | "getResponseHeader">) => Promise<SignedRequest | null>} retry
 *   Cures a refusal as fetch would, under the same login. It returns the request to send next, or null if the answer stands.
 */

/**
 * "logout" includes a session that the server ended; "device" is a key saved or
 * forgotten. Later releases may add events.
 * @typedef {"login" | "renewal" | "logout" | "device"} ClientEvent
 */

/**
 * What the server's Issue or IssueWithCookie returns, as JSON.
 * @typedef {{token: string, token_type: string, expires_in: number, mode: string, time: number, key: string}} Grant
 */

/**
 * @typedef {object} Enrollment
 * @property {string} subject
 * @property {string} otpauth The URI for an authenticator app. It is secret.
 * @property {string} qrCode The same as a PNG in a data: URL.
 */

/**
 * @typedef {object} Status
 * @property {boolean} loggedIn As far as is known without asking the server.
 * @property {{keyId: string, username: string} | null} device The saved key, with the username as it was typed.
 */

/**
 * @typedef {object} KeyInfo
 * @property {string} keyId
 * @property {string} kind
 * @property {string} label
 * @property {Date} created
 * @property {Date | null} expires
 * @property {boolean} current It is the key of this session.
 */

/**
 * label and userAgent are a user's text: show them as text.
 * @typedef {object} SessionInfo
 * @property {string} sessionId
 * @property {boolean} current It is this client's session.
 * @property {string} label
 * @property {string} keyId
 * @property {string} keyKind
 * @property {Date} created
 * @property {Date | null} renewed
 * @property {Date} expires At the latest.
 * @property {string} address Empty unless the server records it.
 * @property {string} userAgent Empty unless the server records it.
 */

/**
 * Tells whether a route wants its user to prove again who they are. Ask them, call
 * confirm or confirmWithGrant, and repeat the request. The body is left unread.
 * @param {Response} response
 * @returns {boolean}
 */
export function isLoginTooOld(response) {
  return readChallenge(response)?.code === "login_too_old";
}

/** One login to one server, shared by all tabs. Make one for each page and keep it. */
export class Client {
  #parts;

  /** @param {Options} [options] */
  constructor(options = {}) {
    const config = settle(options);
    const { onEvent } = options;
    // Run apart, so that a listener that throws cannot break off a login.
    const notify = (/** @type {ClientEvent} */ event) => void Promise.resolve(event).then((event) => onEvent?.(event)).catch(reportFault);
    const store = config.storage === "memory" ? memoryStore(notify) : indexedDBStore(config.slot, notify);
    const clock = new Clock(config.home);
    const endpoints = new Endpoints(config, clock);
    this.#parts = { config, store, clock, endpoints, sessions: new Sessions(store, endpoints, clock) };
  }

  /**
   * The standard fetch. Requests to the configured origins are signed, renewed
   * for and retried; with no session they fail as "login_required", unless
   * allowAnonymous is set. It can be passed around without its Client.
   * @type {(input: RequestInfo | URL, init?: RequestInit) => Promise<Response>}
   */
  fetch = (input, init) => signedFetch(this.#parts, new Hold(), input, init);

  /**
   * Signs a request that something else will send, such as XMLHttpRequest. It
   * needs a login, and a URL on one of the configured origins.
   * @param {string | URL} url
   * @param {{method?: string, headers?: HeadersInit, body?: XMLHttpRequestBodyInit | null, signal?: AbortSignal}} [init]
   * @returns {Promise<SignedRequest>}
   */
  sign(url, init) {
    return sign(this.#parts, url, init);
  }

  /**
   * Returns a URL that works for one GET, soon, on a route that allows tokens in
   * the URL. The scheme may be ws or wss.
   * @param {string | URL} url
   * @returns {Promise<string>}
   */
  signURL(url) {
    return signURL(this.#parts, url);
  }

  /**
   * Creates an account and saves this device's key. It does not log in. Show the
   * QR code to its owner: it is the only way to add another device.
   * @param {{username: string, password: string, label?: string, profile?: Record<string, unknown>}} account
   * @returns {Promise<Enrollment>}
   */
  async register({ username, password, label, profile }) {
    const answer = await acquireKey(this.#parts, "/register", { username, password, label, profile });
    return {
      subject: readText(answer, "subject"),
      otpauth: readText(answer, "otpauth"),
      qrCode: `data:image/png;base64,${readText(answer, "otpauth_png")}`,
    };
  }

  /**
   * Gets and saves a key for an account that exists. It does not log in.
   * @param {{username: string, password: string, code: string, label?: string}} device code is the authenticator app's
   * @returns {Promise<void>}
   */
  async addDevice({ username, password, code, label }) {
    await acquireKey(this.#parts, "/keys", { username, password, code, label });
  }

  /**
   * Opens a session with the saved key, in place of any other. The password is not kept.
   * @param {string} password
   * @returns {Promise<void>}
   */
  async login(password) {
    if (typeof password !== "string" || password === "") throw invalidArgument("login takes the password as text");
    await this.#parts.sessions.open((signal, confirm) => logIn(this.#parts, password, signal, confirm));
  }

  /**
   * Takes up a session that the application's own login has just opened, in place of any other.
   * It fails as "cookie_refused" if the grant needs a cookie that the browser does not send.
   * @param {Grant} grant
   * @returns {Promise<void>}
   */
  async loginWithGrant(grant) {
    const { endpoints, sessions } = this.#parts;
    const lease = readLease(grant);
    await sessions.open(async (signal) => {
      const ticket = await sessions.begin(lease, await readKey(grant));
      ticket.stale = lease.mode === "hotp"; // whoever had the grant before may have used its counters
      await checkGrantCookie(endpoints, ticket, signal);
      return ticket;
    });
  }

  /**
   * Gets a new token now. fetch does that by itself; this is for a signed URL that was refused.
   * @returns {Promise<void>}
   */
  renew() {
    return this.#parts.sessions.renew();
  }

  /**
   * Ends the session in every tab, then on the server. If the server could not
   * be told it fails, and can be called again.
   * @returns {Promise<void>}
   */
  logout() {
    return this.#parts.sessions.close();
  }

  /**
   * Logs out and deletes the saved key for good. The account then needs addDevice.
   * @returns {Promise<void>}
   */
  forgetDevice() {
    return this.#parts.sessions.close({ forget: () => true });
  }

  /** @returns {Promise<Status>} */
  async status() {
    const { device, session } = await this.#parts.store.read();
    return { loggedIn: session !== null, device: device && { keyId: device.id, username: device.username } };
  }

  /** @returns {Promise<KeyInfo[]>} */
  async listKeys() {
    return readKeyList(await this.#callSigned(new Hold(), "GET", "/keys"));
  }

  /**
   * Deletes one of the account's keys and ends its sessions. If it is this device's, it is forgotten too.
   * @param {{keyId: string, password: string}} key
   * @returns {Promise<void>}
   */
  async revokeKey({ keyId, password }) {
    const hold = new Hold();
    await this.#callSigned(hold, "POST", "/keys/revoke", { key_id: keyId, password });
    const isOwn = (/** @type {import("./store.js").State} */ { device }) => device?.id === keyId;
    await this.#parts.sessions.close({ forget: isOwn, end: (state) => isOwn(state) && hold.isCurrent(state) });
  }

  /**
   * Also ends the account's other sessions.
   * @param {{password: string, newPassword: string}} passwords
   * @returns {Promise<void>}
   */
  async changePassword({ password, newPassword }) {
    await this.#callSigned(new Hold(), "POST", "/password", { password, new_password: newPassword });
  }

  /**
   * Proves again who the user is, for routes that demand a recent login. It counts in every tab.
   * @param {{password: string, code?: string}} proof code is the authenticator app's, if the server demands it
   * @returns {Promise<void>}
   */
  async confirm({ password, code }) {
    const hold = new Hold();
    if (typeof password !== "string" || password === "") throw invalidArgument("confirm takes {password}, as text");
    const lease = readLease(await this.#callSigned(hold, "POST", "/confirm", { password, code }));
    await withDeadline((signal) => this.#parts.sessions.adopt(hold, lease, signal));
  }

  /**
   * Is confirm for an application with a login of its own. If the grant is not
   * this session's it fails as "grant_refused", and the session stays as it was.
   * @param {Omit<Grant, "key">} grant What the server's Auth.Confirm returns, as JSON.
   * @returns {Promise<void>}
   */
  async confirmWithGrant(grant) {
    const hold = new Hold();
    const lease = readLease(await withDeadline((signal) => tryGrant(this.#parts, hold, grant, signal)));
    await withDeadline((signal) => this.#parts.sessions.adopt(hold, lease, signal));
  }

  /**
   * Lists the user's sessions, oldest first.
   * @returns {Promise<SessionInfo[]>}
   */
  async listSessions() {
    return readSessionList(await this.#callSigned(new Hold(), "GET", "/sessions"));
  }

  /**
   * Ends one of the user's sessions; an unknown id is no error. For this client's own it is logout.
   * @param {string} sessionId
   * @returns {Promise<void>}
   */
  async endSession(sessionId) {
    const hold = new Hold();
    const { sessions } = this.#parts;
    if (typeof sessionId !== "string" || sessionId === "") throw invalidArgument("endSession takes a sessionId of listSessions");
    if (sessionId === sessionIdOf((await sessions.confirm(hold)).token)) {
      await sessions.close({ end: (state) => Boolean(hold.sessionIn(state)) }); // it throws rather than end the next login
    } else {
      await this.#callSigned(hold, "POST", "/sessions/end", { session_id: sessionId });
    }
  }

  /**
   * Ends all of the user's sessions but this one.
   * @returns {Promise<void>}
   */
  async endOtherSessions() {
    await this.#callSigned(new Hold(), "POST", "/sessions/end", { others: true });
  }

  /** @param {Hold} hold @param {string} method @param {string} path @param {Record<string, unknown>} [json] */
  #callSigned(hold, method, path, json) {
    return withDeadline((signal) => this.#parts.endpoints.call(path, { method, json, signal, via: (url, init) => signedFetch(this.#parts, hold, url, init, true) }));
  }
}

/** Left uncaught, a listener's error would end a Node process. @param {unknown} error */
function reportFault(error) {
  if (pageURL() && typeof reportError === "function") reportError(error);
  else console.error("otjwt: onEvent failed:", error);
}
