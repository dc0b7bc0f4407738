// Waits that a signal can end.

import { OTJWTError } from "./errors.js";

const DEADLINE_SECONDS = 30;
const SLOW = "the server or another tab is slow, or the fetch option hangs or waits for this same client";

/**
 * Stops waiting when signal aborts. The work goes on, for others who share it.
 * @template T
 * @param {Promise<T>} work @param {AbortSignal | undefined} signal
 * @returns {Promise<T>}
 */
export function unlessAborted(work, signal) {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    Promise.resolve(work).then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}

/** @param {number} ms @param {AbortSignal} signal @returns {Promise<void>} */
export function pause(ms, signal) {
  return unlessAborted(new Promise((resolve) => setTimeout(resolve, ms)), signal);
}

/**
 * Bounds a call to the endpoints, with its retries and its wait for other tabs.
 * @template T
 * @param {(signal: AbortSignal) => Promise<T>} work
 */
export async function withDeadline(work) {
  const deadline = new AbortController();
  const expire = () => deadline.abort(new OTJWTError("timeout", `no result within ${DEADLINE_SECONDS} s: ${SLOW}`));
  const timer = setTimeout(expire, DEADLINE_SECONDS * 1000);
  try {
    return await unlessAborted(work(deadline.signal), deadline.signal);
  } finally {
    clearTimeout(timer);
  }
}

/** Runs tasks one at a time, in order. */
export class Queue {
  /** @type {Promise<unknown>} */
  #last = Promise.resolve();

  /**
   * @template T
   * @param {AbortSignal | undefined} signal @param {() => Promise<T>} task
   */
  run(signal, task) {
    const result = this.#last.then(() => {
      signal?.throwIfAborted();
      return task();
    });
    this.#last = result.catch(() => {});
    return unlessAborted(result, signal);
  }
}
