// The client on Node, with its key in memory, against examples/server in one mode.

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { test } from "node:test";
import { Client } from "../otjwt.js";
import { authenticatorCode, PASSWORD, setting, signatureOf } from "./support.js";

const baseURL = setting("OTJWT_URL");
const mode = setting("OTJWT_MODE");

async function newAccount(username, options) {
  const client = new Client({ baseURL, ...options });
  const enrollment = await client.register({ username, password: PASSWORD, label: "first", profile: { tea: true } });
  await client.login(PASSWORD);
  return { client, enrollment };
}

async function secondDevice(username, { otpauth }) {
  const client = new Client({ baseURL });
  await client.addDevice({ username, password: PASSWORD, code: authenticatorCode(otpauth), label: "second" });
  await client.login(PASSWORD);
  return client;
}

test("register, log in, call, renew, log out", async () => {
  const events = [];
  let authorization;
  const { client, enrollment } = await newAccount("flow", {
    onEvent: (event) => events.push(event),
    fetch(url, init) {
      authorization = init.headers.get("Authorization");
      return fetch(url, init);
    },
  });
  const { fetch: detached } = client;
  assert.deepEqual(await (await detached("/api/me")).json(), { subject: enrollment.subject });
  assert.equal(signatureOf(authorization).length, mode === "request" ? 51 : 32);
  const replay = await fetch(`${baseURL}/api/me`, { headers: { authorization } });
  assert.equal((await replay.json()).error, mode === "totp" ? undefined : "token_replayed");
  assert.equal((await client.fetch("/api/admin")).status, 403);

  await client.renew();
  assert.equal((await client.fetch("/api/me")).status, 200);
  await client.logout();
  await assert.rejects(client.fetch("/api/me"), { name: "OTJWTError", code: "login_required" });
  await assert.rejects(client.login("not the password"), { code: "invalid_credentials", status: 401 });
  assert.deepEqual(events, ["device", "login", "renewal", "logout"]);
});

test("awkward paths and queries", async () => {
  const { client } = await newAccount("paths");
  const sha256 = createHash("sha256").update("tea").digest("hex");
  for (const rest of ["a(1)", "é", "a b", "a%2Fb", "a//b", "x/../y", "%FF", "a?", "a??b", "a?q=a+b&r=%26&s=é '", "a#fragment"]) {
    const response = await client.fetch(`/api/echo/${rest}`, { method: "PATCH", body: "tea" });
    assert.deepEqual(await response.json(), { sha256 }, rest);
  }
});

test("300 parallel calls", async () => {
  const { client } = await newAccount("parallel");
  const responses = await Promise.all(Array.from({ length: 300 }, () => client.fetch("/api/me")));
  assert.deepEqual(new Set(responses.map((response) => response.status)), new Set([200]));
});

test("add a device, list keys, revoke them", async () => {
  const { client, enrollment } = await newAccount("keys");
  const second = await secondDevice("keys", enrollment);
  const keys = Object.fromEntries((await client.listKeys()).map((key) => [key.label, key]));
  assert.deepEqual([keys.first.current, keys.second.current, keys.second.kind], [true, false, "device"]);
  assert.equal(keys.second.keyId, (await second.status()).device.keyId);
  assert.ok(keys.first.created.getTime() > 0);

  await assert.rejects(client.revokeKey({ keyId: keys.second.keyId, password: "not the password" }), { code: "invalid_credentials" });
  await client.revokeKey({ keyId: keys.second.keyId, password: PASSWORD });
  await assert.rejects(second.fetch("/api/me"), { code: "login_required" });
  assert.equal((await second.status()).loggedIn, false);
  await client.revokeKey({ keyId: keys.first.keyId, password: PASSWORD });
  assert.deepEqual(await client.status(), { loggedIn: false, device: null });
});

test("a new password ends the other sessions", async () => {
  const { client, enrollment } = await newAccount("password");
  const second = await secondDevice("password", enrollment);
  await client.changePassword({ password: PASSWORD, newPassword: "another password" });
  assert.equal((await client.fetch("/api/me")).status, 200);
  await assert.rejects(second.fetch("/api/me"), { code: "login_required" });
  await second.login("another password");
});
