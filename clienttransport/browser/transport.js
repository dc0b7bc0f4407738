// Signs requests and URLs, and retries what a refusal allows.

import { takeBody } from "./body.js";
import { invalidArgument, pageURL } from "./config.js";
import { MAX_RETRIES } from "./endpoints.js";
import { Hold } from "./hold.js";
import { readChallenge } from "./messages.js";
import { originOf, targetOf } from "./target.js";
import { unlessAborted } from "./waiting.js";

/** @import { Body } from "./body.js" */
/** @import { Config } from "./config.js" */
/** @import { Parts } from "./device.js" */

const SIGNED_ENDPOINTS = ["/renew", "/logout", "/keys", "/keys/revoke", "/password"];
// An application may have routes of its own at these paths, so only a refusal shows which mode they take.
const OPTIONAL_ENDPOINTS = ["/sessions", "/sessions/end", "/confirm"];
const IDEMPOTENT_METHODS = ["GET", "HEAD", "OPTIONS", "PUT", "DELETE"];

/** @param {Parts} parts @param {Hold} hold @param {RequestInfo | URL} input @param {RequestInit} [init] @param {boolean} [toEndpoint] */
export async function signedFetch({ config, clock, sessions }, hold, input, init, toEndpoint = false) {
  const url = resolve(config, isRequest(input) ? input.url : input);
  const origin = originOf(url);
  if (!config.origins.has(origin)) return config.sender.passOn(input, init);

  const request = new Request(isRequest(input) ? input : url, init);
  if (request.mode === "no-cors") throw invalidArgument("a no-cors request cannot carry an Authorization header");
  config.sender.checkNotOwn(request, init);
  // The caller's own signal: in Node, that of a Request stops following it once collected.
  const signal = (init?.signal === undefined && isRequest(input) ? input.signal : init?.signal) ?? undefined;
  const target = targetOf(request.method, url);
  const isAt = (/** @type {string} */ path) => origin + url.pathname === config.endpoints + path;
  const isEndpoint = toEndpoint || SIGNED_ENDPOINTS.some(isAt);
  const addsDevice = request.method === "POST" && isAt("/keys"); // that takes no token
  const [first, body] = await Promise.all([
    config.allowAnonymous && (!isEndpoint || addsDevice) ? sessions.currentIfAny(hold, signal) : sessions.current(hold, signal),
    unlessAborted(takeBody(request, init?.body), signal),
  ]);
  // Sent once: whoever has logged in by the time of a refusal did not make this call.
  if (!first) return config.sender.send(url.href, { ...init, ...outgoing(config, request, body), signal });
  /** @param {string} token */
  const send = async (token) => {
    await sessions.confirm(hold, signal); // the body or an hotp counter may have taken long
    return config.sender.send(url.href, { ...init, ...outgoing(config, request, body, token), signal });
  };

  const { mode } = first.session;
  const further = origin === config.home ? undefined : origin;
  const mayBeEndpoint = !isEndpoint && mode !== "request" && OPTIONAL_ENDPOINTS.some(isAt);
  let asEndpoint = isEndpoint;
  let doubted = false;
  for (let retries = 0, ticket = first; ; retries++, ticket = await sessions.current(hold, signal)) {
    const response = await (asEndpoint
      ? send(await ticket.signRequest(origin, target, body.coverage))
      : ticket.spend({ origin, target, body: body.coverage, signal }, send));
    // After a redirect the refusal is another target's, and the first has acted.
    const challenge = response.redirected ? undefined : readChallenge(response);
    if (!challenge) {
      sessions.noteAccepted(origin);
      return response;
    }

    const switchesMode = mayBeEndpoint && challenge.code === "invalid_token";
    if (switchesMode) asEndpoint = !asEndpoint;

    let retry = true;
    if (challenge.code === "clock_skew" || (switchesMode && asEndpoint)) {
      clock.set(challenge.time, origin);
    } else if (challenge.code === "token_expired") {
      retry = sessions.retire(ticket, further);
    } else if (challenge.code === "token_replayed") {
      retry = isIdempotent(request); // a first copy has probably reached the handler
    } else if (!doubted && (challenge.code === "session_ended" || (challenge.code === "invalid_token" && mode !== "request" && !isEndpoint))) {
      // Only /renew is believed that a session is over. And invalid_token is how
      // a lost clock or counter shows in the paper's modes.
      clock.set(challenge.time, origin);
      doubted = true;
      retry = sessions.retire(ticket, further);
    } else {
      retry = false;
    }
    if (!retry || retries === MAX_RETRIES || body.once) return response;
    response.body?.cancel().catch(() => {});
  }
}

/** @param {Parts} parts @param {string | URL} input */
export async function signURL({ config, sessions }, input) {
  const hold = new Hold();
  const url = resolveOwn(config, input);
  const token = await (await sessions.current(hold)).signRequest(originOf(url), targetOf("GET", url), "empty");
  url.search += `${url.search ? "&" : "?"}otjwt=${token}`;
  return url.href;
}

/** Fails for a URL that is not signed for. @param {Config} config @param {string | URL} input */
export function resolveOwn(config, input) {
  const url = resolve(config, input);
  if (!config.origins.has(originOf(url))) throw invalidArgument("the URL's origin is neither that of baseURL nor one of origins");
  return url;
}

/** Unlike instanceof, this knows a Request from another frame. @param {RequestInfo | URL} input @returns {input is Request} */
function isRequest(input) {
  return typeof input === "object" && "url" in input;
}

/** Resolves as fetch does, or against baseURL where there is no page. @param {Config} config @param {string | URL} input */
function resolve(config, input) {
  const base = globalThis.document?.baseURI ?? pageURL() ?? new URL(config.home);
  return new URL(input, base);
}

/** @param {Request} request */
function isIdempotent({ method, headers }) {
  return IDEMPOTENT_METHODS.includes(method) || headers.has("Idempotency-Key") || headers.has("X-Idempotency-Key");
}

/**
 * @param {Config} config @param {Request} request @param {Body} body @param {string} [token]
 * @returns {RequestInit & {headers: Headers, duplex?: "half"}}
 */
function outgoing(config, request, body, token) {
  const { method, cache, redirect, referrer, referrerPolicy, integrity, keepalive, mode, credentials } = request;
  const headers = new Headers(request.headers);
  if (token) headers.set("Authorization", `OTJWT ${token}`);
  if (body.retype) headers.delete("Content-Type");
  return {
    method, headers, cache, redirect, referrer, referrerPolicy, integrity, keepalive,
    mode: mode === "navigate" ? "same-origin" : mode, // a service worker's requests
    credentials: config.cookie && credentials === "same-origin" ? "include" : credentials,
    body: body.content,
    ...(body.once && { duplex: "half" }),
  };
}
