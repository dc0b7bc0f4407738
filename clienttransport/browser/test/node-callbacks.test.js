// The application's callbacks, onEvent and fetch, hang, throw and call back in.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Client } from "../otjwt.js";
import { setUp, statusOf } from "./network.js";
import { ACCOUNT, gate, HOUR, MODES, PASSWORD, startServer } from "./support.js";

const fault = new Error("the listener's own fault");
const fail = () => {
  throw fault;
};

for (const [how, onEvent] of [["throws", fail], ["rejects", async () => fail()]]) {
  test(`a listener that ${how} is reported, and the process goes on`, async (t) => {
    const logged = t.mock.method(console, "error", () => {});
    const { client } = await setUp({}, { onEvent });
    assert.equal(await statusOf(client.fetch("/api/me")), 200);
    assert.deepEqual(logged.mock.calls.map((call) => call.arguments.at(-1)), [fault, fault]);
  });
}

test("a listener may hang, and may call the client", async () => {
  const server = await startServer();
  const answered = gate();
  const onEvent = async () => {
    answered.open(client.renew().then(() => statusOf(client.fetch("/api/me"))));
    await gate();
  };
  const client = new Client({ baseURL: server.url, onEvent: (event) => event === "login" && onEvent() });
  await client.loginWithGrant(await server.issue("grace"));
  assert.equal(await answered, 200);
});

test("a listener that forgets the device at each event comes to rest", async () => {
  const server = await startServer();
  const events = [];
  const client = new Client({ baseURL: server.url, onEvent: (event) => events.push(event) < 100 && client.forgetDevice() });
  await client.register(ACCOUNT);
  await new Promise(setImmediate);
  assert.deepEqual(events, ["device", "device"]);
});

const endless = () => new Response(new ReadableStream());

for (const [how, misbehave] of [
  ["ignores its signal", () => gate()],
  ["gives a body that ignores the signal", async () => endless()],
  ["waits for the same client", (client) => client.renew().then(() => gate(), () => gate())],
]) {
  test(`a fetch option that ${how} costs one timeout`, async (t) => {
    const { server, client, network } = await setUp();
    const reached = gate();
    network.route = () => (reached.open(), misbehave(client));
    t.mock.timers.enable({ apis: ["setTimeout"] });
    const renewal = client.renew();
    await reached;
    t.mock.timers.tick(30_000);
    const error = await renewal.catch((error) => error);
    t.mock.timers.reset();
    network.route = (_, send) => send();
    await server.advance(HOUR);
    assert.equal(await statusOf(client.fetch("/api/me")), 200);
    assert.equal(error.code, "timeout");
    assert.match(error.message, /the fetch option/);
  });
}

test("a login that has timed out does not take effect later", async (t) => {
  const { client, network } = await setUp();
  await client.logout();
  const [answered, released] = [gate(), gate()];
  network.route = async (_, send) => {
    const text = await (await send()).text();
    answered.open();
    return released.then(() => new Response(text));
  };
  t.mock.timers.enable({ apis: ["setTimeout"] });
  const login = client.login(PASSWORD);
  await answered;
  t.mock.timers.tick(30_000);
  await assert.rejects(login, { code: "timeout" });
  released.open();
  await assert.rejects(client.register(ACCOUNT), { code: "key_exists" }); // it takes its turn after the login
  assert.equal((await client.status()).loggedIn, false);
});

test("a call ends with its signal, even if the fetch option ignores that", async () => {
  const { client, network } = await setUp();
  const abort = new AbortController();
  network.route = () => (abort.abort(), new Promise((resolve) => setImmediate(resolve, new Response())));
  await assert.rejects(client.fetch("/api/me", { signal: abort.signal }), { name: "AbortError" });
});

test("a fetch option that throws fails one call", async () => {
  const { client, network } = await setUp({ mode: "hotp" });
  network.route = fail;
  await assert.rejects(client.fetch("/api/me"), fault);
  await assert.rejects(client.renew(), { code: "network", cause: fault });
  network.route = (_, send) => send();
  assert.equal(await statusOf(client.fetch("/api/me")), 200);
});

for (const mode of MODES) {
  test(`${mode}: a fetch option that leads back to client.fetch is named`, async () => {
    const server = await startServer({ mode });
    let rounds = 0;
    const client = new Client({ baseURL: server.url, fetch: (url, init) => (++rounds < 20 ? client.fetch(url, init) : fail()) });
    await client.loginWithGrant(await server.issue("grace"));
    await assert.rejects(client.fetch("/api/me"), { code: "invalid_argument", message: /the fetch option/ });
  });
}
