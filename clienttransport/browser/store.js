// What a Client keeps, and the store that keeps it in memory.

import { Queue } from "./waiting.js";

/** @import { Pause } from "./backoff.js" */
/** @import { Lease } from "./messages.js" */
/** @import { ClientEvent } from "./otjwt.js" */

/** @typedef {{id: string, key: CryptoKey, username: string}} Device */

/**
 * id stays the same across renewals, and so does opened, the local time of the login.
 * @typedef {Lease & {id: string, key: CryptoKey, offset: number, opened?: number, pause?: Pause, confirmations?: number}} Session
 */

/**
 * @typedef {object} State
 * @property {Device | null} device
 * @property {Session | null} session
 * @property {number} logouts lets a login see that a logout has overtaken it
 * @property {number} [closed] the local time at which the last session ended
 */

/**
 * @typedef {object} Store
 * @property {() => Promise<State>} read
 * @property {(change: (state: State) => State) => Promise<State>} update is atomic, and returns the state before
 * @property {<T>(signal: AbortSignal, task: () => Promise<T>) => Promise<T>} exclusively runs one task at a time, across tabs
 * @property {(event: ClientEvent) => void} announce tells every tab, this one included
 */

/** @type {State} */
export const EMPTY = Object.freeze({ device: null, session: null, logouts: 0 });

/** @param {State} state @returns {State} */
export function withoutSession(state) {
  return state.session ? { ...state, session: null, closed: Date.now() } : state;
}

/** @param {(event: ClientEvent) => void} onEvent @returns {Store} */
export function memoryStore(onEvent) {
  const queue = new Queue();
  let state = EMPTY;
  return {
    read: async () => state,
    async update(change) {
      const before = state;
      state = change(before);
      return before;
    },
    exclusively: (signal, task) => queue.run(signal, task),
    announce: onEvent,
  };
}
