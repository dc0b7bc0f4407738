// The pause that a refused renewal asks for. It is saved with the session, so
// that every tab keeps to it.

import { MAX_WAIT_SECONDS, isBusy } from "./endpoints.js";
import { OTJWTError } from "./errors.js";

/** @typedef {{until: number, code: string, status: number}} Pause until is on the local clock */

// A proxy's Retry-After of a day must not outlast the outage.
const MAX_PAUSE_SECONDS = 300;

/** Returns nothing for a wait short enough to be made inside a call. @param {unknown} error @returns {Pause | undefined} */
export function pauseAfter(error) {
  if (!isBusy(error) || error.retryAfter <= MAX_WAIT_SECONDS) return undefined;
  return { until: Date.now() + Math.min(error.retryAfter, MAX_PAUSE_SECONDS) * 1000, code: error.code, status: error.status };
}

/** Repeats the refusal while its pause lasts. @param {Pause | undefined} pause */
export function checkPauseOver(pause) {
  if (!pause) return;
  const retryAfter = Math.ceil((pause.until - Date.now()) / 1000);
  // More than the longest pause is left only if the clock has been set back.
  if (retryAfter > 0 && retryAfter <= MAX_PAUSE_SECONDS) {
    throw new OTJWTError(pause.code, `the server refused a renewal and asked for a pause, of which ${retryAfter} s are left`, { status: pause.status, retryAfter });
  }
}
