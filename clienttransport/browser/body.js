// Turns whatever fetch takes as a body into something to sign and send.

import { OTJWTError } from "./errors.js";

/** @import { Coverage } from "./signer.js" */

/**
 * @typedef {object} Body
 * @property {BodyInit | null} content
 * @property {Coverage} coverage
 * @property {boolean} [once] it cannot be sent again
 * @property {boolean} [retype] fetch picks a new boundary, and so Content-Type, each time
 */

const MAX_COVERED_BYTES = 1 << 20;

/**
 * @param {Request} request is used up
 * @param {BodyInit | null | undefined} given the body that request was made with, if that is known
 * @returns {Promise<Body>}
 */
export async function takeBody(request, given) {
  if (request.method === "GET" || request.method === "HEAD") return { content: null, coverage: "empty" };
  // Large files stay on disk.
  if (given instanceof Blob) return fromBlob(given);
  if (given instanceof FormData && fileBytes(given) > MAX_COVERED_BYTES) {
    const content = new FormData();
    given.forEach((value, name) => content.append(name, value));
    return { content, coverage: "uncovered", retype: true };
  }
  if (given instanceof ReadableStream && !sendsStreams(request.url)) {
    throw new OTJWTError("unsupported", "this browser cannot send a stream as the body: pass a Blob or File");
  }
  if (given instanceof ReadableStream || isStreamed(request)) return { content: request.body, coverage: "uncovered", once: true };
  // Serialized once: a form's boundary is random, and the token covers the very bytes.
  return fromBlob(await request.blob());
}

/** @param {Blob} blob @returns {Promise<Body>} */
async function fromBlob(blob) {
  // A slice has no type, so fetch adds no Content-Type that the request lacked.
  if (blob.size > MAX_COVERED_BYTES) return { content: blob.slice(), coverage: "uncovered" };
  if (blob.size === 0) return { content: null, coverage: "empty" };
  const bytes = new Uint8Array(await blob.arrayBuffer());
  return { content: bytes, coverage: bytes };
}

/** @param {FormData} form */
function fileBytes(form) {
  return [...form.values()].reduce((size, value) => size + (typeof value === "string" ? 0 : value.size), 0);
}

/** Firefox turns a stream into the text "[object ReadableStream]", which unlike a stream has a type. @param {string} url */
function sendsStreams(url) {
  const init = { method: "POST", body: new ReadableStream(), duplex: "half" };
  return !new Request(url, init).headers.has("Content-Type");
}

/**
 * A Request shows every body as a stream. But the Fetch standard refuses
 * no-cors mode for just those that were made from one, which may never end.
 * @param {Request} request
 */
function isStreamed(request) {
  if (!request.body) return false;
  let probe = request.clone();
  try {
    probe = new Request(probe, { method: "POST", mode: "no-cors" });
    return false;
  } catch {
    return true;
  } finally {
    probe.body?.cancel().catch(() => {}); // or it would keep a copy of all that is sent
  }
}
