// What the tests share. The Go tests in the folder above start them and their servers.

import assert from "node:assert/strict";
import { createHmac } from "node:crypto";

export const PASSWORD = "correct horse é 🐴";
export const ACCOUNT = { username: "ada", password: PASSWORD };
export const MODES = ["request", "totp", "hotp"];
export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export function setting(name) {
  assert.ok(process.env[name], `${name} is not set: run these tests with go test`);
  return process.env[name];
}

/** Starts a server of fixture_test.go. */
export async function startServer(options = {}) {
  const response = await fetch(setting("OTJWT_FIXTURES"), { method: "POST", body: JSON.stringify(options) });
  if (!response.ok) assert.fail(await response.text());
  const { url, further, control } = await response.json();
  const steer = async (path) => (await fetch(control + path)).json();
  return {
    url,
    further,
    advance: (ms) => steer(`/advance/${ms}`),
    /** Makes the next logins or renewals get 503. */
    outages: (count) => steer(`/outages/${count}`),
    /** What the server has seen since it was last asked. */
    counts: () => steer("/counts"),
    issue: async (subject) => (await fetch(`${url}/issue?subject=${subject}`, { method: "POST" })).json(),
  };
}

/** What an authenticator app shows, so many steps from now. */
export function authenticatorCode(otpauth, steps = 0) {
  const bits = [...new URL(otpauth).searchParams.get("secret")]
    .map((c) => "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567".indexOf(c).toString(2).padStart(5, "0"))
    .join("");
  const step = Buffer.alloc(8);
  step.writeUInt32BE(Math.floor(Date.now() / 30_000) + steps, 4);
  const mac = createHmac("sha1", Buffer.from(bits.match(/.{8}/g).map((byte) => parseInt(byte, 2)))).update(step).digest();
  return String((mac.readUInt32BE(mac[19] & 15) & 0x7fffffff) % 1e6).padStart(6, "0");
}

export function signatureOf(authorization) {
  return Buffer.from(authorization.split(".")[2], "base64url");
}

export function claimsOf(token) {
  return JSON.parse(Buffer.from(token.split(".")[1], "base64url"));
}

/** A promise with its resolve function. */
export function gate() {
  let open;
  return Object.assign(new Promise((resolve) => (open = resolve)), { open });
}

/** Polls for what a client does in the background. The test's timeout bounds it. */
export async function until(done) {
  while (!(await done())) await new Promise((resolve) => setTimeout(resolve, 10));
}
