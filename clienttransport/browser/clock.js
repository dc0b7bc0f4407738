import { isTime } from "./messages.js";

// An offset that moves by less has only met a slower or faster answer.
const JUMP_MS = 2000;

/** It changes when the wall clock is set, and on some systems during sleep. */
function wallClockLead() {
  return Date.now() - performance.now();
}

/** Estimates each server's time from the wall clock, which runs on while a laptop sleeps. */
export class Clock {
  #home;
  /** @type {Map<string, {offset: number, lead: number}>} */
  #readings = new Map();

  /** @param {string} home its offset stands in for origins that have not told their time */
  constructor(home) {
    this.#home = home;
  }

  /** The server's clock less ours, in ms. */
  offset(origin = this.#home) {
    return (this.#readings.get(origin) ?? this.#readings.get(this.#home))?.offset ?? 0;
  }

  now(origin = this.#home) {
    return Math.max(0, Math.floor(Date.now() + this.offset(origin)));
  }

  /** @param {unknown} time what the server has just said */
  set(time, origin = this.#home) {
    if (!isTime(time)) return;
    const [offset, lead] = [time - Date.now(), wallClockLead()];
    if (origin === this.#home) {
      // Readings from before a clock was set are wrong, and a signed URL brings no answer to correct them.
      const moved = Math.abs(offset - this.offset()) > JUMP_MS;
      for (const [other, reading] of this.#readings) {
        if (moved || Math.abs(lead - reading.lead) > JUMP_MS) this.#readings.delete(other);
      }
    }
    this.#readings.set(origin, { offset, lead });
  }

  /** @param {number} offset what an earlier page found; it counts until the server tells this one */
  assume(offset) {
    if (!this.#readings.has(this.#home)) this.#readings.set(this.#home, { offset, lead: wallClockLead() });
  }
}
