import { OTJWTError } from "./errors.js";

/** @import { State } from "./store.js" */

/**
 * A call's hold on the login that it began under, so that what one user began
 * never goes out in the name of the next. Make it before anything else.
 */
export class Hold {
  #began = Date.now();
  #id;

  /** @param {string} [id] the session's, if that is known already */
  constructor(id) {
    this.#id = id;
  }

  /** Returns the saved session, unless it is not the held one. @param {State} state */
  sessionIn({ session }) {
    if (!session) throw new OTJWTError("login_required", "nobody is logged in");
    // Storage is read a little after the call begins, or much later in a page
    // that stands still. A time yet to come only shows a clock that was set back.
    const { opened = 0 } = session;
    if (!(this.#began < opened && opened <= Date.now())) this.#id ??= session.id;
    if (session.id !== this.#id) throw new OTJWTError("session_changed", "another login took place during the call");
    return session;
  }

  /**
   * Whether nobody is logged in, and nobody was when the call began. As with
   * opened, a logout may lie between the beginning and this look at storage.
   * @param {State} state
   */
  isAnonymous(state) {
    const { session, closed = 0 } = state;
    if (session) this.sessionIn(state);
    return this.#id === undefined && !(this.#began < closed && closed <= Date.now());
  }

  /** @param {State} state */
  isCurrent({ session }) {
    return session !== null && session.id === this.#id;
  }
}
