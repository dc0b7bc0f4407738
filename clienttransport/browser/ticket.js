import { HOTPCounter } from "./hotp.js";
import { randomStream, Signer } from "./signer.js";

/** @import { Clock } from "./clock.js" */
/** @import { Coverage } from "./signer.js" */
/** @import { Session } from "./store.js" */
/** @import { Target } from "./target.js" */

const TOTP_STEP_MS = 30_000;
const RENEW_AT_FRACTION = 0.75;

/**
 * One JWT⁰ in the hands of one tab. A renewal makes a new Ticket, so a 401
 * that arrives late marks one that is no longer in use.
 */
export class Ticket {
  /** It must be renewed before it is used. */
  stale = false;
  /** @type {Promise<Ticket> | undefined} */
  renewal;

  #clock;
  #stream = randomStream();
  #counter = 0;
  /** @type {Map<string, {signer: Promise<Signer>, hotp: HOTPCounter}>} */
  #byOrigin = new Map();

  /** @param {Session} session @param {Clock} clock */
  constructor(session, clock) {
    this.session = session;
    this.#clock = clock;
    // The floor keeps a session's last seconds from becoming a burst of renewals.
    this.renewAt = session.issued + Math.max((session.expires - session.issued) * RENEW_AT_FRACTION, 1000);
  }

  /**
   * Signs in request mode, which the endpoints and URLs take in every session.
   * @param {string} origin @param {Target} target @param {Coverage} body
   */
  async signRequest(origin, target, body) {
    const signer = await this.#at(origin).signer;
    if (this.#counter === 2 ** 32) [this.#stream, this.#counter] = [randomStream(), 0];
    const moment = { time: this.#clock.now(origin), stream: this.#stream, counter: this.#counter++ };
    return signer.forRequest(moment, target, body);
  }

  /**
   * Signs in the session's mode and hands the token to send.
   * @param {{origin: string, target: Target, body: Coverage, signal: AbortSignal | undefined}} request
   * @param {(token: string) => Promise<Response>} send
   */
  async spend({ origin, target, body, signal }, send) {
    if (this.session.mode === "request") return send(await this.signRequest(origin, target, body));
    const signer = await this.#at(origin).signer;
    if (this.session.mode === "totp") return send(await signer.forCounter(Math.floor(this.#clock.now(origin) / TOTP_STEP_MS)));
    const { counter, answered } = await this.#at(origin).hotp.take(signal);
    return signer.forCounter(counter).then(send).finally(answered);
  }

  /** @param {string} origin */
  #at(origin) {
    let state = this.#byOrigin.get(origin);
    if (!state) {
      state = { signer: Signer.derive(this.session.key, origin, this.session.token), hotp: new HOTPCounter() };
      this.#byOrigin.set(origin, state);
    }
    return state;
  }
}
