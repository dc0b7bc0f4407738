// The life of a session: opening, renewing and ending it, in step with other tabs.

import { originAdvice } from "./advice.js";
import { checkPauseOver, pauseAfter } from "./backoff.js";
import { encode, utf8 } from "./bytes.js";
import { hasCode } from "./endpoints.js";
import { OTJWTError } from "./errors.js";
import { Hold } from "./hold.js";
import { readLease } from "./messages.js";
import { withoutSession } from "./store.js";
import { Ticket } from "./ticket.js";
import { unlessAborted, withDeadline } from "./waiting.js";

/** @import { Clock } from "./clock.js" */
/** @import { Endpoints } from "./endpoints.js" */
/** @import { Lease } from "./messages.js" */
/** @import { Session, State, Store } from "./store.js" */

// A request needs a moment to get there, and exp is rounded down.
const EXPIRY_MARGIN_MS = 2000;
const HOLD_OFF_MS = 5000;
const MAX_LEAVING = 16;

export class Sessions {
  #store;
  #endpoints;
  #clock;
  /** @type {Ticket | undefined} */
  #ticket;
  /** Logged out here but not yet on the server. They are never on disk. @type {Session[]} */
  #leaving = [];
  /** When each further origin last caused a renewal, if it has accepted nothing since. @type {Map<string, number>} */
  #retiredAt = new Map();

  /** @param {Store} store @param {Endpoints} endpoints @param {Clock} clock */
  constructor(store, endpoints, clock) {
    this.#store = store;
    this.#endpoints = endpoints;
    this.#clock = clock;
  }

  /**
   * Returns a ticket to sign with. The store is read each time, so a logout in
   * another tab counts at once, whether or not its announcement arrives.
   * @param {Hold} hold @param {AbortSignal} [signal]
   */
  async current(hold, signal) {
    const ticket = this.#ticketFor(await this.confirm(hold, signal));
    const now = this.#clock.now();
    if (!ticket.stale && now < ticket.renewAt) return ticket;
    const renewal = this.#renewOnce(ticket);
    if (ticket.stale || now >= ticket.session.expires - EXPIRY_MARGIN_MS) return unlessAborted(renewal, signal);
    renewal.catch(() => {}); // the ticket is still good; once it is not, a caller gets the error
    return ticket;
  }

  /** Like current, but returns nothing for a call that began with nobody logged in. @param {Hold} hold @param {AbortSignal} [signal] */
  async currentIfAny(hold, signal) {
    return hold.isAnonymous(await unlessAborted(this.#store.read(), signal)) ? undefined : this.current(hold, signal);
  }

  /** Fails if the held login has ended or given way. @param {Hold} hold @param {AbortSignal} [signal] */
  async confirm(hold, signal) {
    return hold.sessionIn(await unlessAborted(this.#store.read(), signal));
  }

  /**
   * Marks a refused ticket for renewal, and returns whether the next try will have another.
   * A further origin that refuses every token must not use up the renewals that the others need.
   * @param {Ticket} ticket @param {string} [further] the origin that refused, unless it is the home one
   */
  retire(ticket, further) {
    if (further !== undefined && !ticket.stale && ticket === this.#ticket) {
      if (Math.abs(Date.now() - (this.#retiredAt.get(further) ?? -Infinity)) < HOLD_OFF_MS) return false;
      this.#retiredAt.set(further, Date.now());
    }
    return (ticket.stale = true);
  }

  /** @param {string} origin */
  noteAccepted(origin) {
    this.#retiredAt.delete(origin);
  }

  async renew() {
    await this.#renewOnce(this.#ticketFor(await this.confirm(new Hold())));
  }

  /**
   * Makes a session the current one, unless a logout overtakes it.
   * @param {(signal: AbortSignal, confirm: () => Promise<void>) => Promise<Ticket>} obtain confirm fails after a logout
   */
  open(obtain) {
    return withDeadline(async (signal) => {
      const { logouts } = await this.#store.read();
      const checkNotOvertaken = (/** @type {State} */ state) => {
        if (state.logouts !== logouts) throw new OTJWTError("login_required", "a logout overtook this login");
      };
      /** The session that nobody will hold afterwards. @type {Session | null} */
      let surplus = null;
      try {
        await this.#store.exclusively(signal, async () => {
          checkNotOvertaken(await this.#store.read()); // the saved key may be the next user's by now
          const ticket = await obtain(signal, async () => checkNotOvertaken(await this.#store.read()));
          const { session } = ticket;
          surplus = session;
          const before = await this.#store.update((state) => {
            checkNotOvertaken(state);
            return { ...state, session: { ...session, opened: Date.now() } };
          });
          surplus = before.session?.id === session.id ? null : before.session;
          this.#ticket = ticket;
          this.#store.announce("login");
        });
      } finally {
        // If this fails the session lingers on the server, but its token is gone.
        if (surplus) this.#end(surplus).catch(() => {});
      }
    });
  }

  /**
   * Takes up the first grant of a session.
   * @param {Lease} lease @param {CryptoKey} key
   */
  async begin(lease, key) {
    this.#clock.set(lease.issued);
    const id = encode(new Uint8Array(await crypto.subtle.digest("SHA-256", utf8(lease.token))));
    return new Ticket({ ...lease, id, key, offset: this.#clock.offset() }, this.#clock);
  }

  /**
   * Makes every tab go on with a confirmation's grant. A renewal holds the lock from reading the
   * saved token to saving the next, so it is either overwritten here or starts from this one.
   * @param {Hold} hold @param {Lease} lease has just arrived @param {AbortSignal} signal
   */
  adopt(hold, lease, signal) {
    this.#clock.set(lease.issued);
    const confirmed = (/** @type {State} */ state) => {
      const { pause, confirmations = 0, ...rest } = hold.sessionIn(state);
      return { ...rest, ...lease, offset: this.#clock.offset(), confirmations: confirmations + 1 };
    };
    return this.#store.exclusively(signal, async () => {
      const before = await this.#store.update((state) => ({ ...state, session: confirmed(state) }));
      this.#ticket = new Ticket(confirmed(before), this.#clock);
      this.#store.announce("renewal");
    });
  }

  /**
   * Logs every tab out before it tells the server. It takes no lock, so that
   * it never waits for a login or renewal.
   * @param {{forget?: (state: State) => boolean, end?: (state: State) => boolean}} [what] whether to delete
   *   the key and whether to end the session, both decided in the step that does it
   */
  async close({ forget = () => false, end = () => true } = {}) {
    const before = await this.#store.update((state) => ({
      ...(end(state) ? { ...withoutSession(state), logouts: state.logouts + 1 } : state),
      ...(forget(state) && { device: null }),
    }));
    if (before.session && end(before)) {
      this.#leaving = [before.session, ...this.#leaving].slice(0, MAX_LEAVING);
      this.#store.announce("logout");
    }
    if (before.device && forget(before)) this.#store.announce("device");
    if (!end(before)) return;
    this.#ticket = undefined;
    const outcomes = await Promise.allSettled(this.#leaving.map((session) => this.#leave(session)));
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  }

  /** Keeps the session for the next logout only if a retry can help. @param {Session} session */
  async #leave(session) {
    const forget = () => (this.#leaving = this.#leaving.filter((other) => other !== session));
    await this.#end(session).catch((error) => {
      if (hasCode(error, "invalid_token")) forget();
      throw error;
    });
    forget();
  }

  /** @param {Session} session */
  async #end(session) {
    this.#clock.assume(session.offset);
    try {
      await withDeadline((signal) => this.#endpoints.callWith("/logout", new Ticket(session, this.#clock), signal));
    } catch (error) {
      if (!hasCode(error, "session_ended")) throw error;
    }
  }

  /**
   * Tabs share a JWT⁰, each in a stream of its own. In hotp mode there are no
   * streams, so a tab signs only with a JWT⁰ that it got from the server itself,
   * and not before the last confirmation.
   * @param {Session} saved
   */
  #ticketFor(saved) {
    const held = this.#ticket;
    const keepsOwn = saved.mode === "hotp" && held?.session.confirmations === saved.confirmations;
    if (held?.session.id === saved.id && (held.session.token === saved.token || keepsOwn)) return held;
    this.#clock.assume(saved.offset);
    this.#ticket = new Ticket(saved, this.#clock);
    this.#ticket.stale = saved.mode === "hotp";
    return this.#ticket;
  }

  /**
   * The renewal has a deadline of its own, so the request that started it can
   * be aborted without failing the others.
   * @param {Ticket} old
   */
  #renewOnce(old) {
    return (old.renewal ??= withDeadline((signal) => this.#store.exclusively(signal, () => this.#replace(old, signal))).finally(() => {
      old.renewal = undefined;
      old.renewAt = Math.max(old.renewAt, Math.min(this.#clock.now() + HOLD_OFF_MS, old.session.expires - EXPIRY_MARGIN_MS));
    }));
  }

  /** @param {Ticket} old @param {AbortSignal} signal */
  async #replace(old, signal) {
    const hold = new Hold(old.session.id);
    const saved = await this.confirm(hold);
    if (saved.token !== old.session.token && saved.mode !== "hotp") {
      // Another tab has renewed, and has been told the time.
      this.#clock.set(Date.now() + saved.offset);
      return this.#ticketFor(saved);
    }

    const { pause, ...rest } = saved;
    checkPauseOver(pause);
    let lease;
    try {
      lease = readLease(await this.#endpoints.callWith("/renew", new Ticket(saved, this.#clock), signal));
    } catch (cause) {
      throw await this.#noteFailure(hold, cause);
    }
    this.#clock.set(lease.issued);
    const session = { ...rest, ...lease, offset: this.#clock.offset() };
    await this.#store.update((state) => {
      hold.sessionIn(state); // a grant that arrives after a logout is dropped
      return { ...state, session };
    });
    this.#store.announce("renewal");
    return (this.#ticket = new Ticket(session, this.#clock));
  }

  /** Saves what a failed renewal means for the session, and returns the error to report. @param {Hold} hold @param {unknown} cause */
  async #noteFailure(hold, cause) {
    const pause = pauseAfter(cause);
    if (pause) await this.#store.update((state) => (hold.isCurrent(state) ? { ...state, session: { ...hold.sessionIn(state), pause } } : state));
    // A token that no longer verifies, after a change of issuer, is as dead as an ended session.
    if (!hasCode(cause, "session_ended", "invalid_token")) return cause;
    const before = await this.#store.update((state) => (hold.isCurrent(state) ? withoutSession(state) : state));
    if (hold.isCurrent(before)) this.#store.announce("logout");
    const detail = cause.code === "session_ended" ? "the server has ended the session" : `the server does not accept the token; ${originAdvice(this.#endpoints.origin)}`;
    return new OTJWTError("login_required", detail, { cause });
  }
}
