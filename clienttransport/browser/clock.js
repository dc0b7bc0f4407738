import { isTime } from "./messages.js";

/** Estimates each server's time from the wall clock, which runs on while a laptop sleeps. */
export class Clock {
  #home;
  /** @type {Map<string, number>} */
  #offsets = new Map();

  /** @param {string} home its offset stands in for origins that have not told their time */
  constructor(home) {
    this.#home = home;
  }

  /** The server's clock less ours, in ms. */
  offset(origin = this.#home) {
    return this.#offsets.get(origin) ?? this.#offsets.get(this.#home) ?? 0;
  }

  now(origin = this.#home) {
    return Math.max(0, Math.floor(Date.now() + this.offset(origin)));
  }

  /** @param {unknown} time what the server has just said */
  set(time, origin = this.#home) {
    if (isTime(time)) this.#offsets.set(origin, time - Date.now());
  }

  /** @param {number} offset what an earlier page found; it counts until the server tells this one */
  assume(offset) {
    if (!this.#offsets.has(this.#home)) this.#offsets.set(this.#home, offset);
  }
}
