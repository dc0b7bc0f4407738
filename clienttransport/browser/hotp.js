import { Queue } from "./waiting.js";

const WINDOW = 64;
// After this long the server has most likely accepted a request, and its handler is just slow.
const PATIENCE_MS = 2000;

/** Keeps parallel requests inside the server's window: none gets a whole window ahead of one under way. */
export class HOTPCounter {
  #next = 0;
  #queue = new Queue();
  /** @type {Promise<void>[]} */
  #underWay = [];

  /**
   * @param {AbortSignal | undefined} signal
   * @returns {Promise<{counter: number, answered: () => void}>}
   */
  take(signal) {
    return this.#queue.run(signal, async () => {
      await this.#underWay[this.#next % WINDOW];
      signal?.throwIfAborted();
      const counter = this.#next++;
      let answered = () => {};
      this.#underWay[counter % WINDOW] = new Promise((resolve) => {
        const timer = setTimeout(resolve, PATIENCE_MS);
        answered = () => {
          clearTimeout(timer);
          resolve();
        };
      });
      return { counter, answered };
    });
  }
}
