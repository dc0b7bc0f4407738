// Confirmations that the application has made with a login of its own.

import { sessionIdOf } from "./claims.js";
import { hasCode } from "./endpoints.js";
import { OTJWTError } from "./errors.js";
import { readLease } from "./messages.js";
import { Ticket } from "./ticket.js";

/** @import { Parts } from "./device.js" */
/** @import { Hold } from "./hold.js" */

/**
 * Renews a grant of Auth.Confirm with the held session's key, and returns the answer. That
 * shows that it works before the old token is given up, and brings unused hotp counters.
 * @param {Parts} parts @param {Hold} hold @param {unknown} grant @param {AbortSignal} signal
 */
export async function tryGrant({ clock, endpoints, sessions }, hold, grant, signal) {
  const lease = readLease(grant);
  const saved = await sessions.confirm(hold, signal);
  // The key alone would not tell: all sessions of a device have the same.
  const id = sessionIdOf(lease.token);
  if (id === undefined || id !== sessionIdOf(saved.token)) {
    throw new OTJWTError("grant_refused", "the grant is for another user or session; one that opens a session goes to loginWithGrant");
  }
  clock.assume(saved.offset);
  try {
    return await endpoints.callWith("/renew", new Ticket({ ...saved, ...lease }, clock), signal);
  } catch (cause) {
    if (!hasCode(cause, "invalid_token", "session_ended")) throw cause;
    throw new OTJWTError("grant_refused", "the grant does not work with this session's key, or the session has ended", { cause });
  }
}
