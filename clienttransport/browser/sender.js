import { OTJWTError } from "./errors.js";
import { unlessAborted } from "./waiting.js";

/** Calls the fetch option, which may ignore its signal or lead back to the client. */
export class Sender {
  #fetch;
  /** The requests that have no answer yet, by token or, for want of one, by Headers object. @type {Set<HeadersInit | string | null | undefined>} */
  #underWay = new Set();
  /** The method and URL that the fetch option is being called with, until it returns. @type {string | undefined} */
  #calling;

  /** @param {typeof fetch} send */
  constructor(send) {
    this.#fetch = send.bind(globalThis);
  }

  /** Sends a request that is none of the client's business. @param {RequestInfo | URL} input @param {RequestInit} [init] */
  passOn(input, init) {
    return this.#fetch(input, init);
  }

  /** @type {(url: string, init: RequestInit & {headers: Headers}) => Promise<Response>} */
  send = async (url, init) => {
    const authorization = init.headers.get("Authorization");
    const mark = authorization?.startsWith("OTJWT ") ? authorization : init.headers;
    this.#underWay.add(mark);
    try {
      return await unlessAborted(this.#call(url, init), init.signal ?? undefined);
    } finally {
      this.#underWay.delete(mark);
    }
  };

  /** A copy of an unsigned request has no mark, so it is known by when it comes. @param {string} url @param {RequestInit} init */
  #call(url, init) {
    this.#calling = `${init.method} ${url}`;
    try {
      return this.#fetch(url, init);
    } finally {
      this.#calling = undefined;
    }
  }

  /** Sent again, such a request would go round for ever. @param {Request} request @param {RequestInit} [init] */
  checkNotOwn({ method, url, headers }, init) {
    if (this.#calling === `${method} ${url}` || this.#underWay.has(headers.get("Authorization")) || this.#underWay.has(init?.headers)) {
      throw new OTJWTError("invalid_argument", "the fetch option has passed a request back to client.fetch: it must call the standard fetch");
    }
  }
}
