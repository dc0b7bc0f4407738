// The client's rules, against real servers. A test steps in only on the way
// there and back: it holds, repeats or drops what a network might.

import assert from "node:assert/strict";
import { test } from "node:test";
import { inspect } from "node:util";
import { HOTPCounter } from "../hotp.js";
import { readChallenge } from "../messages.js";
import { Client } from "../otjwt.js";
import { checkBodies, sendBodies } from "./bodies.js";
import { holdAnswer, moveClock, setUp, statusOf } from "./network.js";
import { ACCOUNT, DAY, gate, HOUR, MINUTE, MODES, PASSWORD, startServer, until } from "./support.js";

for (const mode of MODES) {
  test(`${mode}: every kind of body, also on a retry`, async () => {
    const { server, client, sent } = await setUp({ mode });
    const beforeEach = (name) => name.includes("stream") || server.advance(16 * MINUTE);
    checkBodies(await sendBodies({ client, sent, url: `${server.url}/api/echo/`, beforeEach }), mode);
    assert.equal((await server.counts()).handled, 16);
  });

  test(`${mode}: 60 calls and a late 401 meet one expiry with one renewal`, async () => {
    const { server, client, network } = await setUp({ mode });
    await server.advance(16 * MINUTE);
    const held = holdAnswer(network, "/api/echo/late");
    const late = client.fetch("/api/echo/late");
    await held.arrived;
    const statuses = await Promise.all(Array.from({ length: 60 }, () => statusOf(client.fetch("/api/me"))));
    held.release();
    assert.deepEqual(new Set([...statuses, await statusOf(late)]), new Set([200]));
    assert.equal((await server.counts()).renewal, 1);
  });

  for (const jump of [HOUR, -HOUR]) {
    test(`${mode}: the clock jumps by ${jump / HOUR} h`, async (t) => {
      const { client } = await setUp({ mode });
      moveClock(t, jump);
      assert.equal(await statusOf(client.fetch("/api/me")), 200);
    });
  }

  test(`${mode}: a grant starts a session, and may be given twice`, async () => {
    const server = await startServer({ mode });
    const client = new Client({ baseURL: server.url });
    const grant = await server.issue("grace");
    for (let round = 0; round < 2; round++) {
      await client.loginWithGrant(grant);
      assert.equal(await (await client.fetch("/api/me", { method: "POST" })).json(), "grace");
    }
    assert.deepEqual(await client.status(), { loggedIn: true, device: null });
  });
}

test("a token near its end is renewed in the background", async (t) => {
  const { server, client, network } = await setUp();
  await server.advance(12 * MINUTE);
  moveClock(t, 12 * MINUTE);
  const held = holdAnswer(network, "/auth/renew");
  assert.equal(await statusOf(client.fetch("/api/me")), 200);
  await held.arrived;
  assert.equal(await statusOf(client.fetch("/api/me")), 200);
  held.release();
  assert.deepEqual(await server.counts(), { handled: 2, renewal: 1 });
});

test("aborting the call that began a renewal does not fail the others", async () => {
  const { server, client, network } = await setUp();
  await server.advance(HOUR);
  const held = holdAnswer(network, "/auth/renew");
  const abort = new AbortController();
  const first = client.fetch("/api/me", { signal: abort.signal });
  await held.arrived;
  const second = client.fetch("/api/me");
  abort.abort();
  await assert.rejects(first, { name: "AbortError" });
  held.release();
  assert.equal(await statusOf(second), 200);
  assert.equal((await server.counts()).renewal, 1);
});

test("retries are bounded, and each has a new token", async () => {
  const { server, client, network, sent } = await setUp();
  network.route = async (path, send) => {
    if (path === "/api/me") await server.advance(16 * MINUTE);
    return send();
  };
  assert.equal((await (await client.fetch("/api/me")).json()).error, "token_expired");
  const tokens = sent.filter(({ path }) => path === "/api/me").map(({ authorization }) => authorization);
  assert.deepEqual([tokens.length, new Set(tokens).size], [4, 4]);
});

test("a 503 from renewal is waited out and never ends the session", async () => {
  const { server, client } = await setUp();
  await server.outages(4);
  await assert.rejects(client.renew(), { code: "unavailable", status: 503, retryAfter: 1 });
  assert.deepEqual(await server.counts(), { "refused unavailable": 4 });
  await server.advance(HOUR);
  await server.outages(1);
  assert.equal(await statusOf(client.fetch("/api/me")), 200);
});

test("a long Retry-After is reported, not waited for", async () => {
  const { client, sent } = await setUp();
  for (let i = 0; i < 10; i++) await assert.rejects(client.login("a wrong guess"), { code: "invalid_credentials" });
  await assert.rejects(client.login(PASSWORD), (error) => error.code === "rate_limited" && error.retryAfter > 5);
  assert.equal(sent.length, 11);
});

test("a renewal that hangs meets its deadline", async (t) => {
  const { client, network } = await setUp();
  const reached = gate();
  network.route = () => (reached.open(), gate());
  t.mock.timers.enable({ apis: ["setTimeout"] });
  const renewal = client.renew();
  await reached;
  t.mock.timers.tick(30_000);
  await assert.rejects(renewal, { code: "timeout" });
  assert.equal((await client.status()).loggedIn, true);
});

test("a session left too long needs a login", async () => {
  const { server, client } = await setUp();
  await server.advance(8 * DAY);
  await assert.rejects(client.fetch("/api/me"), { code: "login_required" });
  assert.equal((await client.status()).loggedIn, false);
});

test("a request that a proxy repeats is retried only if it is idempotent", async () => {
  const { server, client, network } = await setUp();
  const cases = [[{ method: "POST" }, 401, 1], [{ method: "GET" }, 200, 2], [{ method: "POST", headers: { "Idempotency-Key": "1" } }, 200, 2]];
  for (const [init, status, handled] of cases) {
    network.route = async (_, send) => {
      network.route = (_, send) => send();
      await send();
      return send();
    };
    assert.equal(await statusOf(client.fetch("/api/me", init)), status);
    assert.deepEqual(await server.counts(), { handled, "refused token_replayed": 1 });
  }
});

test("a stream is never sent twice", async () => {
  const { server, client, sent } = await setUp();
  await server.advance(HOUR);
  const upload = () => client.fetch("/api/echo/", { method: "PUT", body: new Blob(["tea"]).stream(), duplex: "half" });
  assert.equal(await statusOf(upload()), 401);
  assert.equal(sent.length, 1);
  assert.equal(await statusOf(upload()), 200);
});

test("the handler's own 401 is handed over", async () => {
  const { client, sent } = await setUp();
  assert.equal(await statusOf(client.fetch("/api/own401")), 401);
  assert.equal(sent.length, 1);
});

test("a redirected response is never retried", async () => {
  const { server, client, sent } = await setUp({ mode: "hotp" }); // there the second target says token_replayed
  const response = await client.fetch("/api/redirect?to=/api/me");
  assert.deepEqual([response.status, response.redirected, sent.length], [401, true, 1]);
  assert.deepEqual(await server.counts(), { handled: 1, "refused token_replayed": 1 });
});

test("only configured origins are signed for", async () => {
  const [listed, stranger] = [await startServer(), await startServer()];
  const { server, client } = await setUp({}, { origins: [`${listed.url.toUpperCase()}/`] });
  const seenBy = async (url) => (await client.fetch(url)).json();
  assert.match(await seenBy(`${listed.url}/open/authorization`), /^OTJWT /);
  assert.equal(await seenBy(`${stranger.url}/open/authorization`), "");
  assert.equal(await seenBy(`/open/redirect?to=${stranger.url}/open/redirect?to=${server.url}/open/authorization`), "");
  await assert.rejects(client.signURL(stranger.url), { code: "invalid_argument" });
  await assert.rejects(client.signURL(`blob:${server.url}/1`), { code: "invalid_argument" });
});

test("another service's session_ended is checked at home, once", async () => {
  const other = await startServer();
  const { server, client } = await setUp({}, { origins: [other.url] });
  assert.equal((await (await client.fetch(`${other.url}/api/me`)).json()).error, "session_ended");
  assert.deepEqual(await server.counts(), { renewal: 1 });
  assert.equal(await statusOf(client.fetch("/api/me")), 200);
});

test("a service that refuses every token does not use up the renewals", async (t) => {
  const other = await startServer();
  const { server, client } = await setUp({}, { origins: [other.url] });
  const now = Date.now();
  t.mock.method(Date, "now", () => now);
  for (let i = 0; i < 20; i++) assert.equal(await statusOf(client.fetch(`${other.url}/api/me`)), 401);
  assert.deepEqual(await server.counts(), { renewal: 1 });
});

test("a logout makes up for one that failed before the last login", async () => {
  const { server, client, network } = await setUp();
  network.route = () => Promise.reject(new TypeError("offline"));
  await assert.rejects(client.logout(), { code: "network" });
  network.route = (_, send) => send();
  await client.login(PASSWORD);
  await client.logout();
  assert.equal((await server.counts()).session_ended, 2);
});

test("a token that no longer verifies means a new login", async () => {
  const { server, client, sent, network } = await setUp();
  await client.fetch("/api/me");
  const headers = { Authorization: sent[0].authorization }; // signed for another request
  network.route = () => fetch(`${server.url}/auth/renew`, { method: "POST", headers });
  await assert.rejects(client.renew(), { code: "login_required" });
  assert.equal((await client.status()).loggedIn, false);
});

test("a password does not follow a redirect", async () => {
  const server = await startServer();
  await assert.rejects(new Client({ baseURL: server.url, endpointPrefix: "moved" }).register(ACCOUNT), { code: "bad_response", status: 307 });
  assert.deepEqual(await server.counts(), {});
});

test("a renewal that arrives after logout is dropped", async () => {
  const { client, network } = await setUp();
  const held = holdAnswer(network, "/auth/renew");
  const renewal = client.renew();
  await held.arrived;
  await client.logout();
  held.release();
  await assert.rejects(renewal, { code: "login_required" });
  assert.equal((await client.status()).loggedIn, false);
});

test("a login that arrives after logout is dropped, and ended on the server", async () => {
  const { server, client, network } = await setUp();
  const held = holdAnswer(network, "/auth/login");
  const login = client.login(PASSWORD);
  await held.arrived;
  await client.logout();
  await server.counts();
  held.release();
  await assert.rejects(login, { code: "login_required" });
  assert.equal((await client.status()).loggedIn, false);
  await until(async () => (await server.counts()).session_ended);
});

test("a logout that does not reach the server counts here and can be repeated", async () => {
  const { server, client, network } = await setUp();
  network.route = () => Promise.reject(new TypeError("offline"));
  await assert.rejects(client.logout(), { code: "network" });
  await assert.rejects(client.fetch("/api/me"), { code: "login_required" });
  network.route = (_, send) => send();
  await client.logout();
  assert.deepEqual(await server.counts(), { session_ended: 1 });
});

test("a page that is no endpoint neither logs out nor ends the session", async () => {
  const { server, client, network } = await setUp();
  network.route = () => fetch(server.url); // as a proxy's catch-all would answer
  await assert.rejects(client.renew(), { code: "bad_response", status: 200 });
  assert.equal((await client.status()).loggedIn, true);
  await assert.rejects(client.logout(), { code: "bad_response", status: 200 });
});

test("an endpoint's answer that never ends is cut off", async () => {
  const { client, network } = await setUp();
  const endless = () => new ReadableStream({ pull: (stream) => stream.enqueue(new Uint8Array(4096)) });
  network.route = async (_, send) => new Response(endless(), await send());
  await assert.rejects(client.renew(), { code: "bad_response" });
});

test("one user's request is not retried as the next user", async () => {
  const { server, client, network } = await setUp();
  await server.advance(HOUR);
  const held = holdAnswer(network, "/api/me");
  const call = client.fetch("/api/me", { method: "POST" });
  await held.arrived;
  await client.loginWithGrant(await server.issue("grace"));
  held.release();
  await assert.rejects(call, { code: "session_changed" });
  assert.equal((await server.counts()).handled, undefined);
});

test("an old key is changed, even if the answer to its successor's login is lost", async () => {
  const { server, client, network } = await setUp();
  const keyId = async () => (await client.status()).device.keyId;
  const old = await keyId();
  await server.advance(31 * DAY);
  network.route = async (_, send) => {
    const response = await send();
    return response.ok ? Promise.reject(new TypeError("connection reset")) : response;
  };
  await assert.rejects(client.login(PASSWORD), { code: "network" });
  assert.equal((await server.counts()).key_rotated, 1);
  network.route = (_, send) => send();
  await client.login(PASSWORD);
  assert.notEqual(await keyId(), old);
  assert.deepEqual((await client.listKeys()).map((key) => key.keyId), [await keyId()]);
});

test("a saved key is never overwritten", async () => {
  const { server, client } = await setUp();
  await assert.rejects(client.register({ ...ACCOUNT, username: "grace" }), { code: "key_exists" });
  await assert.rejects(client.addDevice({ ...ACCOUNT, code: "000000" }), { code: "key_exists" });
  assert.deepEqual(await server.counts(), {});
  await client.forgetDevice();
  await assert.rejects(client.login(PASSWORD), { code: "no_key" });
  await assert.rejects(client.register(ACCOUNT), { code: "username_taken", status: 409 });
  const results = await Promise.allSettled(["grace", "edsger"].map((username) => client.register({ ...ACCOUNT, username })));
  assert.deepEqual(results.map(({ reason }) => reason?.code), [undefined, "key_exists"]);
});

test("hotp: no counter is given a whole window ahead of one under way", async (t) => {
  t.mock.timers.enable({ apis: ["setTimeout"] });
  const counters = new HOTPCounter();
  const given = [];
  const abort = new AbortController();
  for (let i = 0; i < 200; i++) counters.take(i === 64 ? abort.signal : undefined).then((taken) => given.push(taken), () => {});
  const givenAfter = async (step) => (step(), await new Promise(setImmediate), given.length);
  assert.equal(await givenAfter(() => {}), 64);
  assert.equal(await givenAfter(() => (abort.abort(), given.slice(1).forEach(({ answered }) => answered()))), 64);
  assert.equal(await givenAfter(() => given[0].answered()), 128);
  assert.equal(await givenAfter(() => t.mock.timers.tick(2000)), 192);
  assert.deepEqual(given.map(({ counter }) => counter), [...given.keys()]);
});

test("hotp: counters that the server never saw cost one renewal", async () => {
  const { server, client } = await setUp({ mode: "hotp" });
  for (let i = 0; i < 70; i++) await client.fetch("/open/authorization");
  assert.equal(await statusOf(client.fetch("/api/me")), 200);
  assert.deepEqual(await server.counts(), { "refused invalid_token": 1, renewal: 1, handled: 1 });
});

test("a signed URL keeps its query and fragment", async () => {
  const { client } = await setUp({ mode: "totp" });
  for (const rest of ["", "?", "?a=é&b=%26+", "??a&#part"]) {
    const url = await client.signURL(`/api/events${rest}`);
    assert.deepEqual([await statusOf(fetch(url)), await statusOf(fetch(url))], [200, 401], rest);
    assert.equal(new URL(url).hash, rest.includes("#") ? "#part" : "");
  }
});

test("the challenge is found among others", () => {
  const read = (value) => readChallenge(new Response(null, { status: 401, headers: { "WWW-Authenticate": value } }));
  assert.deepEqual(read('Basic realm="a, b", otjwt error="clock_skew", time="5", Bearer error="x"'), { code: "clock_skew", time: 5 });
  assert.equal(read('Basic realm="a, OTJWT error=token_expired"'), undefined);
  assert.equal(read('OTJWT, Bearer error="token_expired"'), undefined);
});

test("mistakes are named, and secrets are not", async () => {
  const baseURL = "https://api.example.com"; // never called
  for (const [options, message] of [
    [{}, /baseURL must be a URL with a scheme/],
    [{ baseURL: "api.example.com" }, /scheme/],
    [{ baseURL: "http://api.example.com" }, /plain http/],
    [{ baseURL: "http://127.0.0.1.example.com" }, /plain http/],
    [{ baseURL: "https://ada:hunter2@api.example.com" }, /^(?!.*hunter2).*user name/],
    [{ baseURL, origins: [`${baseURL}/v1`] }, /no path/],
    [{ baseURL, origins: ["https://files.example.com"], cookie: true }, /cookie: false/],
    [{ baseURL, storage: "localStorage" }, /storage must be/],
    [{ baseURL, storage: "indexeddb" }, /unsupported/],
  ]) {
    assert.throws(() => new Client(options), { name: "OTJWTError", message });
  }

  const { server, client } = await setUp();
  await assert.rejects(client.fetch("/api/me", { mode: "no-cors" }), { code: "invalid_argument" });
  const grant = await server.issue("grace");
  for (const fault of [{ key: undefined }, { key: `${grant.key}=` }, { token: `${grant.token}\n` }, { mode: "none" }, { time: -1 }, { token_type: "Bearer" }]) {
    const error = await client.loginWithGrant({ ...grant, ...fault }).catch((error) => error);
    assert.equal(error.code, "bad_response");
    assert.ok(error.message.includes(Object.keys(fault)[0]));
    for (const secret of [grant.key, grant.token]) assert.ok(!inspect(error).includes(secret));
  }
  assert.equal(inspect(client, { showHidden: true, depth: null }).includes("eyJ"), false);
});
