// The likely causes of refusals that a server cannot explain itself.

const SETTINGS = new Map([
  ["/confirm", "Config.Accounts and Config.FreshLogin"],
  ["/sessions", "Config.SessionEndpoints, for a list of at most 4 MiB"],
  ["/sessions/end", "Config.SessionEndpoints"],
]);

/** @param {string} path of an endpoint that seems to be missing */
export function endpointAdvice(path) {
  return `check that the server calls Mount (with ${SETTINGS.get(path) ?? "Config.Accounts, for accounts"}), and that baseURL and endpointPrefix are right`;
}

/** @param {string} origin */
export function originAdvice(origin) {
  return (
    `this client signed for ${origin}, which must be in the server's Config.Origins ` +
    "(localhost is not 127.0.0.1, and behind a dev server's proxy it is the proxy's origin that counts)"
  );
}

/**
 * Returns what to add to the detail of an endpoint's refusal, or "".
 * @param {string} code @param {string} path the endpoint's @param {string} origin
 */
export function adviceOn(code, path, origin) {
  if (code === "invalid_token") return `; the likely cause is the origin: ${originAdvice(origin)}`;
  if (code === "missing_token") return `; the middleware may have answered in the endpoint's place: ${endpointAdvice(path)}, and that no proxy drops the Authorization header`;
  // These two endpoints take expired tokens.
  if (code === "token_expired" && (path === "/renew" || path === "/logout")) return `; the middleware answered in the endpoint's place: ${endpointAdvice(path)}`;
  if (path !== "/login") return "";
  if (code === "invalid_credentials") return `; if the password is right and the key not revoked, the likely cause is the origin: ${originAdvice(origin)}`;
  return code === "rate_limited" ? "; a failed login can get this answer too, so the password may be wrong" : "";
}
