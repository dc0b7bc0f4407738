// A call stays with its login, and a refusal is not met with more of the same.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Clock } from "../clock.js";
import { Client } from "../otjwt.js";
import { holdAnswer, moveClock, setUp, statusOf } from "./network.js";
import { ACCOUNT, gate, HOUR, MINUTE, MODES, PASSWORD, startServer } from "./support.js";

/** A file on a slow disk. */
function slowFile() {
  const [reading, released] = [gate(), gate()];
  const body = new Blob(["ada's order"]);
  body.arrayBuffer = () => (reading.open(), released.then(() => Blob.prototype.arrayBuffer.call(body)));
  return { body, reading, release: released.open };
}

/** Leaves the session open on the server. */
async function logOutOffline(client, network) {
  network.route = () => Promise.reject(new TypeError("offline"));
  await assert.rejects(client.logout(), { code: "network" });
  network.route = (_, send) => send();
}

const callsTo = (sent, wanted) => sent.filter(({ path }) => path === wanted).length;

for (const mode of MODES) {
  for (const [next, code] of [[undefined, "login_required"], ["grace", "session_changed"]]) {
    test(`${mode}: a slow body is not sent after a logout and ${next ? "another" : "no"} login`, async () => {
      const { server, client, network, sent } = await setUp({ mode });
      const { body, reading, release } = slowFile();
      const call = client.fetch("/api/me", { method: "POST", body });
      await reading;
      await logOutOffline(client, network);
      if (next) await client.loginWithGrant(await server.issue(next));
      release();
      await assert.rejects(call, { code });
      assert.equal(callsTo(sent, "/api/me"), 0);
    });
  }
}

test("hotp: a request that waits for a counter is not sent after a logout", async (t) => {
  const { client, network, sent } = await setUp({ mode: "hotp" });
  t.mock.timers.enable({ apis: ["setTimeout"] });
  const [full, released] = [gate(), gate()];
  network.route = (path) => {
    if (callsTo(sent, "/api/me") === 64) full.open();
    return path === "/api/me" ? released.then(() => new Response()) : Promise.reject(new TypeError("offline"));
  };
  const calls = Promise.allSettled(Array.from({ length: 65 }, () => client.fetch("/api/me")));
  await full;
  await assert.rejects(client.logout(), { code: "network" });
  released.open();
  assert.deepEqual((await calls).flatMap(({ reason }) => reason?.code ?? []), ["login_required"]);
  assert.equal(callsTo(sent, "/api/me"), 64);
});

test("an unused grant does not come back after a logout that failed", async () => {
  const { server, client, network } = await setUp();
  await client.loginWithGrant(await server.issue("grace"));
  assert.equal((await client.status()).loggedIn, true);
  await logOutOffline(client, network);
  await assert.rejects(client.renew(), { code: "login_required" });
  await client.login(PASSWORD);
  assert.notEqual(await (await client.fetch("/api/me")).json(), "grace");
});

test("a password that waits its turn is not tried on the next user's key", async () => {
  const { client, network, sent } = await setUp();
  const held = holdAnswer(network, "/auth/renew");
  const renewal = client.renew().catch(() => {});
  await held.arrived;
  const registration = client.register({ username: "grace", password: "another password" });
  const login = client.login(PASSWORD);
  await client.forgetDevice();
  held.release();
  await Promise.all([renewal, registration, assert.rejects(login, { code: "login_required" })]);
  assert.equal(callsTo(sent, "/auth/login"), 0);
});

test("revoking this device's key does not log the next user out", async () => {
  const { server, client, network } = await setUp();
  const held = holdAnswer(network, "/auth/keys/revoke");
  const revocation = client.revokeKey({ keyId: (await client.status()).device.keyId, password: PASSWORD });
  await held.arrived;
  await client.loginWithGrant(await server.issue("grace"));
  held.release();
  await revocation;
  assert.deepEqual(await client.status(), { loggedIn: true, device: null });
});

test("the right password gets in while a wrong one is under way", async () => {
  const { client, network } = await setUp();
  await client.logout();
  const held = holdAnswer(network, "/auth/login");
  const wrong = client.login("a wrong guess");
  await held.arrived;
  const right = client.login(PASSWORD);
  held.release();
  await Promise.all([assert.rejects(wrong, { code: "invalid_credentials" }), right]);
  assert.equal(await statusOf(client.fetch("/api/me")), 200);
});

test("a mistyped password that gets 429 uses one guess", async () => {
  const { server, client, network, sent } = await setUp();
  await client.logout();
  const body = JSON.stringify({ key_id: "unknown", proof: Buffer.alloc(51, 1).toString("base64url") });
  const neighbour = () => fetch(`${server.url}/auth/login`, { method: "POST", body });
  network.route = async (_, send) => {
    while ((await neighbour()).status === 401);
    const response = await send();
    // As in the limit's last second.
    return new Response(response.body, { status: response.status, headers: { "Retry-After": "1" } });
  };
  await assert.rejects(client.login("a wrong guess"), { code: "rate_limited", retryAfter: 1, message: /password may be wrong/ });
  for (let i = 0; i < 10; i++) await assert.rejects(client.fetch("/api/me"), { code: "login_required" });
  assert.equal(callsTo(sent, "/auth/login"), 1);
});

for (const [status, code, seconds, pause] of [[429, "rate_limited", 49, 49], [503, "unavailable", 86_400, 300]]) {
  test(`a renewal that gets ${status} and Retry-After: ${seconds} is not tried for ${pause} s`, async (t) => {
    const { server, client, network, sent } = await setUp();
    let now = Date.now();
    t.mock.method(Date, "now", () => now);
    await server.advance(HOUR);
    const refuse = () => Response.json({ error: code, time: now }, { status, headers: { "Retry-After": seconds } });
    network.route = async (path, send) => (path === "/auth/renew" ? refuse() : send());
    for (let i = 0; i < 20; i++) await assert.rejects(client.fetch("/api/me"), { code, status });
    now += (pause - 1) * 1000;
    await assert.rejects(client.renew(), { code, status, retryAfter: 1 });
    assert.equal(callsTo(sent, "/auth/renew"), 1);
    network.route = (_, send) => send();
    now += 1000;
    assert.equal(await statusOf(client.fetch("/api/me")), 200);
  });
}

test("the pause of renewals ends with a new login, and when the clock is set back", async (t) => {
  const { client, network } = await setUp();
  for (const end of [() => client.login(PASSWORD), () => moveClock(t, -HOUR)]) {
    network.route = async () => new Response(null, { status: 429, headers: { "Retry-After": "49" } });
    await assert.rejects(client.renew(), { status: 429 });
    network.route = (_, send) => send();
    await assert.rejects(client.renew(), { status: 429 });
    await end();
    await client.renew();
  }
});

test("renew cures a further origin's refusal of a signed URL", async (t) => {
  const server = await startServer({ further: true });
  const client = new Client({ baseURL: server.url, origins: [server.further] });
  await client.register(ACCOUNT);
  await client.login(PASSWORD);
  const url = `${server.further}/api/download?name=tea`;
  const open = async () => {
    const answer = await (await fetch(await client.signURL(url))).json();
    return answer.error ?? answer;
  };
  const { now } = Date;
  let error = 0;
  t.mock.method(Date, "now", () => now() + error);
  for (const [code, spoil] of [
    ["token_expired", () => server.advance(16 * MINUTE)],
    ["clock_skew", () => (error -= MINUTE)],
    // The further origin tells its time, and then the local clock changes again.
    ["clock_skew", async () => ((error -= MINUTE), await client.fetch(url), (error -= MINUTE))],
    // The local clock goes back to where it was when the home origin last told its time.
    ["clock_skew", async () => ((error -= MINUTE), await client.fetch(url), (error += MINUTE))],
  ]) {
    await spoil();
    assert.equal(await open(), code);
    await client.renew();
    assert.equal(await open(), "tea");
  }
});

test("a further origin's own clock outlasts a renewal", (t) => {
  t.mock.method(Date, "now", () => HOUR);
  t.mock.method(performance, "now", () => 0);
  const clock = new Clock("home");
  clock.set(HOUR + MINUTE, "further");
  clock.set(HOUR);
  assert.equal(clock.offset("further"), MINUTE);
});

test("a login that waits out a 503 does not send its password after a logout", async () => {
  const { client, network, sent } = await setUp();
  await client.logout();
  network.route = async () => {
    network.route = (_, send) => send();
    await client.logout();
    return new Response(null, { status: 503 });
  };
  await assert.rejects(client.login(PASSWORD), { code: "login_required" });
  assert.equal(callsTo(sent, "/auth/login"), 1);
});
