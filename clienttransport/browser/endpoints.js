// Calls to the server's endpoints, and their refusals as errors.

import { adviceOn, endpointAdvice } from "./advice.js";
import { concat } from "./bytes.js";
import { OTJWTError } from "./errors.js";
import { isMessage, isTime, readChallenge } from "./messages.js";
import { targetOf } from "./target.js";
import { pause, unlessAborted } from "./waiting.js";

/** @import { Clock } from "./clock.js" */
/** @import { Config } from "./config.js" */
/** @import { Message } from "./messages.js" */
/** @import { Ticket } from "./ticket.js" */

export const MAX_RETRIES = 3;
export const MAX_WAIT_SECONDS = 5;
const MAX_MESSAGE_BYTES = 64 << 10;
const MAX_SESSION_LIST_BYTES = 4 << 20;
const MIN_WAIT_MS = 500;
const BUSY = [429, 503];
const ANSWERS_204 = ["/logout", "/keys/revoke", "/password", "/sessions/end"];

/** The bodies of refusals, kept off the errors so that a logged one shows no salt. @type {WeakMap<Error, Message>} */
const problems = new WeakMap();

/** @param {Error} refusal */
export function problemOf(refusal) {
  return problems.get(refusal) ?? {};
}

/** @param {unknown} error @param {...string} codes @returns {error is OTJWTError} */
export function hasCode(error, ...codes) {
  return error instanceof OTJWTError && codes.includes(error.code);
}

/** @param {unknown} error @returns {error is OTJWTError} */
export function isBusy(error) {
  return error instanceof OTJWTError && BUSY.includes(error.status);
}

export class Endpoints {
  #config;
  #clock;

  /** @param {Config} config @param {Clock} clock */
  constructor(config, clock) {
    this.#config = config;
    this.#clock = clock;
  }

  get origin() {
    return this.#config.home;
  }

  /**
   * @param {string} path
   * @param {{signal: AbortSignal, method?: string, json?: Message, token?: string, via?: Config["sender"]["send"]}} call
   * @returns {Promise<Message>}
   */
  async call(path, { signal, method = "POST", json, token, via = this.#config.sender.send }) {
    const headers = new Headers();
    if (json) headers.set("Content-Type", "application/json");
    if (token) headers.set("Authorization", `OTJWT ${token}`);
    const body = json ? JSON.stringify(json) : null;
    const credentials = this.#config.cookie ? "include" : "same-origin";
    const url = this.#config.endpoints + path;
    let response, message;
    try {
      // A redirect could take a password elsewhere.
      response = await via(url, { method, headers, body, signal, credentials, redirect: "manual" });
      message = await unlessAborted(readMessage(response, path === "/sessions" ? MAX_SESSION_LIST_BYTES : MAX_MESSAGE_BYTES), signal);
    } catch (cause) {
      if (cause instanceof OTJWTError) throw cause;
      throw new OTJWTError("network", `${url} could not be reached, or CORS hides its answer, which may be a 404 for want of Mount`, { cause });
    }
    // A catch-all page that says 200 has not logged anybody out.
    const answer = ANSWERS_204.includes(path) ? response.status === 204 && {} : response.ok && message;
    if (!answer) throw refusal(this.#config, path, response, message);
    return answer;
  }

  /**
   * Calls an endpoint that takes a token which may have expired.
   * @param {"/renew" | "/logout"} path @param {Ticket} ticket @param {AbortSignal} signal
   */
  callWith(path, ticket, signal) {
    const target = targetOf("POST", new URL(this.#config.endpoints + path));
    return this.persist(signal, async () => {
      return this.call(path, { signal, token: await ticket.signRequest(this.#config.home, target, "empty") });
    });
  }

  /**
   * Repeats a login, renewal or logout while that may help.
   * @param {AbortSignal} signal @param {() => Promise<Message>} attempt makes a new proof each time
   * @param {number[]} [waitOut] the statuses whose Retry-After is waited for, if it is short
   */
  async persist(signal, attempt, waitOut = BUSY) {
    for (let retries = 0; ; retries++) {
      try {
        return await attempt();
      } catch (error) {
        if (!(error instanceof OTJWTError) || retries === MAX_RETRIES || signal.aborted) throw error;
        if (error.code === "clock_skew") {
          this.#clock.set(problemOf(error).time);
        } else if (waitOut.includes(error.status) && error.retryAfter <= MAX_WAIT_SECONDS) {
          await pause(Math.max(error.retryAfter * 1000, MIN_WAIT_MS), signal);
        } else if (error.code !== "token_replayed" && !(error.code === "network" && retries === 0)) {
          throw error;
        }
      }
    }
  }
}

/** Returns nothing for a body that is too long or not a JSON object. @param {Response} response @param {number} maxBytes */
async function readMessage(response, maxBytes) {
  const reader = response.body?.getReader();
  if (!reader) return undefined;
  const chunks = [];
  let size = 0;
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    size += chunk.value.length;
    if (size > maxBytes) return reader.cancel().then(() => undefined);
    chunks.push(chunk.value);
  }
  try {
    /** @type {unknown} */
    const message = JSON.parse(new TextDecoder().decode(concat(chunks)));
    return isMessage(message) ? message : undefined;
  } catch {
    return undefined; // the parser's error would quote the body
  }
}

/** @param {Config} config @param {string} path @param {Response} response @param {Message | undefined} body */
function refusal({ home, endpoints }, path, response, body) {
  const { status, headers } = response;
  const challenge = readChallenge(response); // all there is, if a custom error handler wrote the body
  /** @type {Message} */
  const problem = !response.ok && body && isTime(body.time) ? body : { error: challenge?.code, time: challenge?.time };
  const more = { status, retryAfter: Number(headers.get("Retry-After")?.match(/^\d{1,9}$/)?.[0] ?? 0) };
  if (typeof problem.error !== "string") {
    const answer = response.type === "opaqueredirect" ? "a redirect" : `status ${status}`;
    const advice = status === 429 || status >= 500 ? "the server, or a proxy before it, is busy or has failed" : endpointAdvice(path);
    return new OTJWTError("bad_response", `${endpoints}${path} gave ${answer}, not as an otjwt endpoint would: ${advice}`, more);
  }
  const detail = typeof problem.detail === "string" ? problem.detail : "the server refused";
  const error = new OTJWTError(problem.error, detail + adviceOn(problem.error, path, home), more);
  problems.set(error, problem);
  return error;
}
