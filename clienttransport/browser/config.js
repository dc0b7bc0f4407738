// Checks a Client's options and fills in the defaults.

import { OTJWTError } from "./errors.js";
import { Sender } from "./sender.js";
import { originOf } from "./target.js";

/** @import { Options } from "./otjwt.js" */

/**
 * @typedef {object} Config
 * @property {string} home the origin that has the endpoints
 * @property {Set<string>} origins all that are signed for
 * @property {string} endpoints the URL that their paths are appended to
 * @property {boolean} cookie
 * @property {boolean} allowAnonymous
 * @property {"indexeddb" | "memory"} storage
 * @property {string} slot the name of the stored record
 * @property {Sender} sender
 */

/** @param {string} detail */
export function invalidArgument(detail) {
  return new OTJWTError("invalid_argument", detail);
}

/** The address of the page or worker. Node has none. */
export function pageURL() {
  return typeof location === "undefined" ? undefined : new URL(location.href);
}

/** @param {Options} options @returns {Config} */
export function settle(options = {}) {
  if (!globalThis.crypto?.subtle) {
    throw new OTJWTError("unsupported", "WebCrypto is missing: serve the page over https or from localhost");
  }
  const page = pageURL();
  const allowHTTP = options.allowInsecureHTTP === true;
  const base = parseServer("baseURL", options.baseURL ?? page?.origin, allowHTTP);
  const others = (options.origins ?? []).map((text) => parseServer("origins", text, allowHTTP));
  if (others.some((url) => url.pathname !== "/")) throw invalidArgument("origins must have no path");

  const cookie = options.cookie ?? (page !== undefined && maybeSameSite(page, base));
  if (typeof cookie !== "boolean") throw invalidArgument("cookie must be true or false");
  if (cookie && others.some((url) => url.hostname !== base.hostname)) {
    throw invalidArgument("the session's cookie reaches only the host of baseURL: to sign for other hosts, set cookie: false");
  }
  const storage = options.storage ?? (page ? "indexeddb" : "memory");
  if (storage !== "indexeddb" && storage !== "memory") throw invalidArgument('storage must be "indexeddb" or "memory"');

  const prefix = options.endpointPrefix ?? "/auth";
  if (!/^[\w.~/-]*$/.test(prefix)) throw invalidArgument("endpointPrefix must be a plain path, such as /auth");
  const path = [base.pathname, prefix].map((part) => part.replace(/^\/+|\/+$/g, "")).filter(Boolean);
  const endpoints = [base.origin, ...path].join("/");
  return {
    home: base.origin,
    origins: new Set([base, ...others].map(originOf)),
    endpoints,
    cookie,
    allowAnonymous: options.allowAnonymous === true,
    storage,
    slot: `${endpoints}#${options.name ?? ""}`,
    // Taken now, so that an application may then make client.fetch the global one.
    sender: new Sender(options.fetch ?? globalThis.fetch),
  };
}

/**
 * Its errors never quote the URL, which may hold a password.
 * @param {string} option @param {string | undefined} text @param {boolean} allowHTTP
 */
function parseServer(option, text = "", allowHTTP) {
  if (!/^\s*https?:\/\//i.test(text) || !URL.canParse(text)) {
    throw invalidArgument(`${option} must be a URL with a scheme, such as https://api.example.com`);
  }
  if (/[@?#]/.test(text)) throw invalidArgument(`${option} must have no user name, query or fragment`);
  const url = new URL(text);
  if (url.protocol === "http:" && !allowHTTP && !/^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname)) {
    throw invalidArgument(`${option} is plain http away from loopback: use https, or set allowInsecureHTTP`);
  }
  return url;
}

/**
 * Script cannot see the public suffix list, so a.co.uk and b.co.uk pass too.
 * That errs towards the cookie: the login fails, and says why, rather than go unbound.
 * @param {URL} page @param {URL} api
 */
function maybeSameSite(page, api) {
  const site = (/** @type {URL} */ { hostname }) =>
    /^[\d.]+$/.test(hostname) ? hostname : hostname.replace(/\.$/, "").split(".").slice(-2).join(".");
  return page.protocol === api.protocol && site(page) === site(api);
}
