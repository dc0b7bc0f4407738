// The life of a session: opening, renewing and ending it, in step with other tabs.

import { encode, utf8 } from "./bytes.js";
import { hasCode } from "./endpoints.js";
import { OTJWTError } from "./errors.js";
import { readLease } from "./messages.js";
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

/**
 * Returns the saved session, which must be the one named by id if that is given:
 * what one user began must not go out in the name of the next.
 * @param {State} state @param {string} [id]
 */
function sessionOf({ session }, id) {
  if (!session) throw new OTJWTError("login_required", "nobody is logged in");
  if (id !== undefined && session.id !== id) throw new OTJWTError("session_changed", "another login took place during the call");
  return session;
}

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
   * @param {{id?: string, signal?: AbortSignal}} [call]
   */
  async current({ id, signal } = {}) {
    const ticket = this.#ticketFor(sessionOf(await unlessAborted(this.#store.read(), signal), id));
    const now = this.#clock.now();
    if (!ticket.stale && now < ticket.renewAt) return ticket;
    const renewal = this.#renewOnce(ticket);
    if (ticket.stale || now >= ticket.session.expires - EXPIRY_MARGIN_MS) return unlessAborted(renewal, signal);
    renewal.catch(() => {}); // the ticket is still good; once it is not, a caller gets the error
    return ticket;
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
    await this.#renewOnce(this.#ticketFor(sessionOf(await this.#store.read())));
  }

  /**
   * Makes a session the current one, unless a logout overtakes it.
   * @param {(signal: AbortSignal) => Promise<Ticket>} obtain
   */
  open(obtain) {
    return withDeadline(async (signal) => {
      const { logouts } = await this.#store.read();
      /** The session that nobody will hold afterwards. @type {Session | null} */
      let surplus = null;
      try {
        await this.#store.exclusively(signal, async () => {
          const ticket = await obtain(signal);
          const { session } = ticket;
          surplus = session;
          const before = await this.#store.update((state) => {
            if (state.logouts !== logouts) throw new OTJWTError("login_required", "a logout overtook this login");
            return { ...state, session };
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
   * Logs every tab out before it tells the server. It takes no lock, so that
   * it never waits for a login or renewal.
   * @param {Partial<State>} [also] is written in the same step
   */
  async close(also) {
    const before = await this.#store.update((state) => ({ ...state, ...also, session: null, logouts: state.logouts + 1 }));
    this.#ticket = undefined;
    if (before.session) this.#store.announce("logout");
    if (before.session) this.#leaving = [before.session, ...this.#leaving].slice(0, MAX_LEAVING);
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
   * streams, so a tab signs only with a JWT⁰ that it got from the server itself.
   * @param {Session} saved
   */
  #ticketFor(saved) {
    const held = this.#ticket;
    if (held?.session.id === saved.id && (held.session.token === saved.token || saved.mode === "hotp")) return held;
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
    const { id } = old.session;
    const saved = sessionOf(await this.#store.read(), id);
    if (saved.token !== old.session.token && saved.mode !== "hotp") return this.#ticketFor(saved); // another tab has renewed

    let lease;
    try {
      lease = readLease(await this.#endpoints.callWith("/renew", new Ticket(saved, this.#clock), signal));
    } catch (cause) {
      // A token that no longer verifies, after a change of issuer, is as dead as an ended session.
      if (!hasCode(cause, "session_ended") && !hasCode(cause, "invalid_token")) throw cause;
      const before = await this.#store.update((state) => (state.session?.id === id ? { ...state, session: null } : state));
      if (before.session?.id === id) this.#store.announce("logout");
      throw new OTJWTError("login_required", "the server has ended the session", { cause });
    }
    this.#clock.set(lease.issued);
    const session = { ...saved, ...lease, offset: this.#clock.offset() };
    await this.#store.update((state) => {
      sessionOf(state, id); // a grant that arrives after a logout is dropped
      return { ...state, session };
    });
    this.#store.announce("renewal");
    return (this.#ticket = new Ticket(session, this.#clock));
  }
}
