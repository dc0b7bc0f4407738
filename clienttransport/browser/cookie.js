// Script cannot see whether the browser kept a session's cookie, and without it
// every call would just look logged out. One renewal shows.

import { isBound } from "./claims.js";
import { hasCode } from "./endpoints.js";
import { OTJWTError } from "./errors.js";

/** @import { Endpoints } from "./endpoints.js" */
/** @import { Ticket } from "./ticket.js" */

const LOGIN_ADVICE = "if the API is on another site, set cookie: false";
const GRANT_ADVICE =
  'from another origin, even another port, fetch the grant with credentials: "include" and leave the cookie option on. ' +
  "Page and API must be on the same site (scheme and domain); if they are not, the server must call Issue, not IssueWithCookie. " +
  "A grant whose session has already ended looks the same";

/** @param {Endpoints} endpoints @param {Ticket} ticket @param {AbortSignal} signal */
export async function checkLoginCookie(endpoints, ticket, signal) {
  try {
    await endpoints.callWith("/renew", ticket, signal);
  } catch (cause) {
    throw hasCode(cause, "session_ended") ? refused(LOGIN_ADVICE, cause) : cause;
  }
}

/**
 * A grant may be hard to get again, so it is given up only if it cannot work.
 * @param {Endpoints} endpoints @param {Ticket} ticket @param {AbortSignal} signal
 */
export async function checkGrantCookie(endpoints, ticket, signal) {
  if (!isBound(ticket.session.token)) return;
  try {
    await endpoints.callWith("/renew", ticket, signal);
  } catch (cause) {
    if (signal.aborted || hasCode(cause, "invalid_token")) throw cause;
    if (hasCode(cause, "session_ended")) throw refused(GRANT_ADVICE, cause);
  }
}

/** @param {string} advice @param {unknown} cause */
function refused(advice, cause) {
  return new OTJWTError("cookie_refused", `the session's cookie did not come back: ${advice}`, { cause });
}
