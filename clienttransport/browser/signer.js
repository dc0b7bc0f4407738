// The protocol's cryptography: no clock, no storage, no network.

import { bigEndian, concat, encode, fields, utf8 } from "./bytes.js";
import { signedPath } from "./target.js";

/** @import { Bytes } from "./bytes.js" */
/** @import { Target } from "./target.js" */

/** @typedef {{time: number, stream: Bytes, counter: number}} Moment */
/** @typedef {Bytes | "empty" | "uncovered"} Coverage what a token says of the body */

const FORM = { empty: 1, covered: 2, uncovered: 3 };
const TAG_BYTES = 16;

/**
 * Makes a key that script can use but not read, and wipes its bytes.
 * @param {Bytes} raw
 */
export async function sealKey(raw) {
  try {
    return await crypto.subtle.importKey("raw", raw, { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
  } finally {
    raw.fill(0);
  }
}

/** @param {CryptoKey} key @param {Bytes} message */
async function hmac(key, message) {
  return new Uint8Array(await crypto.subtle.sign("HMAC", key, message));
}

/** @param {number} form @param {Moment} moment */
function factor(form, { time, stream, counter }) {
  return concat([Uint8Array.of(form), bigEndian(time, 6), stream, bigEndian(counter, 4)]);
}

export function randomStream() {
  return crypto.getRandomValues(new Uint8Array(8));
}

/** @param {CryptoKey} key @param {string} origin @param {string} keyId @param {Moment} moment */
export async function loginProof(key, origin, keyId, moment) {
  const c = factor(FORM.empty, moment);
  return encode(concat([c, await hmac(key, fields("otjwt/1 login", origin, keyId, c))]));
}

/** @param {CryptoKey} key @param {Bytes} salt */
export async function successorKey(key, salt) {
  return sealKey(await hmac(key, fields("otjwt/1 rotate", salt)));
}

/** Makes the one-time tokens of one JWT⁰ for one origin. */
export class Signer {
  #seed;
  #jwt0;

  /** @param {CryptoKey} seed @param {string} jwt0 */
  constructor(seed, jwt0) {
    this.#seed = seed;
    this.#jwt0 = jwt0;
  }

  /** @param {CryptoKey} key @param {string} origin @param {string} jwt0 */
  static async derive(key, origin, jwt0) {
    return new Signer(await sealKey(await hmac(key, fields("otjwt/1 seed", origin, jwt0))), jwt0);
  }

  /** @param {Moment} moment @param {Target} target @param {Coverage} body */
  async forRequest(moment, { method, path, query }, body) {
    const c =
      typeof body === "string"
        ? factor(FORM[body], moment)
        : concat([factor(FORM.covered, moment), await this.#tag(body)]);
    return this.#token(c, await hmac(this.#seed, fields("otjwt/1 otp", c, method, signedPath(path), query)));
  }

  /**
   * Signs with an 8-digit code of RFC 4226.
   * @param {number} counter in totp mode, the time step
   */
  async forCounter(counter) {
    const mac = new DataView((await hmac(this.#seed, bigEndian(counter, 8))).buffer);
    const code = (mac.getUint32(mac.getUint8(mac.byteLength - 1) & 0xf) & 0x7fffffff) % 1e8;
    return this.#token(new Uint8Array(), utf8(String(code).padStart(8, "0")));
  }

  /** @param {Bytes} body */
  async #tag(body) {
    return (await hmac(this.#seed, concat([fields("otjwt/1 body"), body]))).subarray(0, TAG_BYTES);
  }

  /** Equations (1) and (2). @param {Bytes} c @param {Bytes} otp */
  async #token(c, otp) {
    const signature = await hmac(await sealKey(otp), utf8(this.#jwt0));
    return this.#jwt0.slice(0, this.#jwt0.lastIndexOf(".") + 1) + encode(concat([c, signature]));
  }
}
