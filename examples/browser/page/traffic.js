// Shows what goes over the wire. A real page has no reason to look at its tokens.

import { byId, make } from "./dom.js";

const MAX_ROWS = 50;
const NOTES = new Map([
  ["/auth/register", "account created, device key saved"],
  ["/auth/keys", "device key saved"],
  ["/auth/login", "logged in: first JWT⁰"],
  ["/auth/renew", "renewed: new JWT⁰"],
  ["/auth/logout", "logged out"],
  ["/auth/confirm", "confirmed: new JWT⁰"],
  ["/auth/sessions", "devices listed"],
  ["/auth/sessions/end", "signed out"],
  ["/api/sensitive", "the login is recent"],
]);

/** What a thief inside the page has seen last. */
export const overheard = { authorization: "", jwt0: "" };

/**
 * A fetch that adds a row for each request.
 * @param {RequestInfo | URL} input @param {RequestInit} [init] @param {string} [label]
 */
export async function watchedFetch(input, init, label = "") {
  const request = new Request(input, init);
  const path = new URL(request.url).pathname;
  const authorization = request.headers.get("Authorization") ?? "";
  const response = await fetch(request);

  /** @type {{token?: string, error?: string, detail?: string, subject?: string, echo?: string}} */
  const answer = await response.clone().json().catch(() => ({}));
  if (answer.token) overheard.jwt0 = answer.token;
  if (response.ok && path === "/api/me") overheard.authorization = authorization;

  const note = response.ok ? (NOTES.get(path) ?? answer.echo ?? `subject ${answer.subject}`) : (answer.error ?? response.statusText);
  const summary = make("div", "summary", make("span", "status", String(response.status)), make("b", "", `${request.method} ${path}`));
  if (label) summary.append(make("span", "label", label));
  summary.append(make("span", "note", note));
  const row = make("li", response.ok ? (answer.token ? "grant" : "accepted") : "refused", summary);
  if (authorization) row.append(showToken(authorization));
  if (answer.detail) row.append(make("p", "", answer.detail));

  const list = byId("traffic", HTMLOListElement);
  list.prepend(row);
  list.children[MAX_ROWS]?.remove();
  return response;
}

/** Header and payload are cut short: only the signature changes between requests. @param {string} authorization */
function showToken(authorization) {
  const [scheme = "", header = "", payload = "", signature = ""] = authorization.split(/[ .]/);
  return make("code", "", `${scheme} ${header.slice(0, 3)}…${payload.slice(-3)}.`, make("mark", "", signature));
}
