// Signs requests that the application sends itself. It runs the client's own
// fetch with the application in the network's place, so bodies, counters,
// retries and the hold on a login are the same for both.

import { invalidArgument } from "./config.js";
import { Hold } from "./hold.js";
import { Sender } from "./sender.js";
import { resolveOwn, signedFetch } from "./transport.js";

/** @import { Parts } from "./device.js" */
/** @import { SignedRequest } from "./otjwt.js" */

/** @param {Parts} parts @param {string | URL} input @param {RequestInit} [init] @returns {Promise<SignedRequest>} */
export async function sign(parts, input, init) {
  const hold = new Hold();
  const url = resolveOwn(parts.config, input);
  url.hash = ""; // responseURL has none
  if (init?.body instanceof ReadableStream) throw invalidArgument("sign takes no stream as the body: use fetch");

  /** @type {(request: SignedRequest) => void} */
  let handOut;
  const nextRequest = () => /** @type {Promise<SignedRequest>} */ (new Promise((resolve) => (handOut = resolve)));
  const sender = new Sender((_, { method = "GET", headers, body } = {}) => new Promise((respond) => {
    /** @type {Promise<SignedRequest | null> | undefined} */
    let next;
    handOut({
      method,
      url: url.href,
      headers: new Headers(headers),
      body: /** @type {XMLHttpRequestBodyInit | null} */ (body),
      async retry(answer) {
        respond(asResponse(answer, url));
        return (next ??= Promise.race([nextRequest(), finished.then(() => null)]));
      },
    });
  }));
  const first = nextRequest();
  const finished = signedFetch({ ...parts, config: { ...parts.config, sender, allowAnonymous: false } }, hold, url, init);
  return Promise.race([first, finished.then(() => first)]);
}

/**
 * Keeps only the challenge of a 401, and not even that after a redirect.
 * @param {Parameters<SignedRequest["retry"]>[0]} answer @param {URL} url
 */
function asResponse(answer, url) {
  if (answer.status !== 401 || answer.responseURL !== url.href) return new Response();
  return new Response(null, { status: 401, headers: { "WWW-Authenticate": answer.getResponseHeader("WWW-Authenticate") ?? "" } });
}
