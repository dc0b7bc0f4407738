// The option allowAnonymous.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Client } from "../otjwt.js";
import { holdAnswer, setUp } from "./network.js";
import { ACCOUNT, authenticatorCode, DAY, HOUR, PASSWORD, startServer } from "./support.js";

const ANONYMOUS = { allowAnonymous: true };
const post = async (client, body = "tea") => (await client.fetch("/api/optional", { method: "POST", body, duplex: "half" })).json();
const served = async (server) => Object.keys(await server.counts()).filter((what) => /^(served|handled)/.test(what));

test("it is off unless it is true", async () => {
  const server = await startServer();
  for (const allowAnonymous of [undefined, false, "false"]) {
    await assert.rejects(post(new Client({ baseURL: server.url, allowAnonymous })), { code: "login_required" });
  }
  assert.deepEqual(await server.counts(), {});
});

test("calls are unsigned before a login and after it, and signed in between", async () => {
  const server = await startServer();
  const client = new Client({ baseURL: server.url, ...ANONYMOUS });
  assert.deepEqual(await post(client), ["nobody", "tea"]);
  assert.deepEqual(await post(client, new Blob(["tea"]).stream()), ["nobody", "tea"]);
  assert.equal(await (await client.fetch("/open/authorization")).json(), "");
  assert.equal((await (await client.fetch("/api/me")).json()).error, "missing_token");
  await client.loginWithGrant(await server.issue("grace"));
  assert.deepEqual(await post(client), ["grace", "tea"]);
  await client.logout();
  assert.deepEqual(await post(client), ["nobody", "tea"]);
});

test("all but fetch still needs a login", async () => {
  const grant = await (await startServer()).issue("grace");
  const client = new Client({ baseURL: "http://127.0.0.1", ...ANONYMOUS, fetch: (url) => assert.fail(`${url} went out`) });
  const secrets = { password: PASSWORD, newPassword: PASSWORD, keyId: "key" };
  for (const [method, argument] of Object.entries({
    sign: "/api/optional", signURL: "/api/events", renew: undefined, listKeys: undefined, revokeKey: secrets, changePassword: secrets,
    confirm: secrets, confirmWithGrant: grant, listSessions: undefined, endSession: "session", endOtherSessions: undefined,
  })) {
    await assert.rejects(client[method](argument), { code: "login_required" }, method);
  }
});

test("a device can be added through fetch, as Swagger UI does, but keys cannot be listed", async () => {
  const server = await startServer();
  const { otpauth } = await new Client({ baseURL: server.url }).register(ACCOUNT);
  const client = new Client({ baseURL: server.url, ...ANONYMOUS });
  const body = JSON.stringify({ ...ACCOUNT, code: authenticatorCode(otpauth) });
  assert.equal((await client.fetch("/auth/keys", { method: "POST", body })).status, 201);
  await assert.rejects(client.fetch("/auth/keys"), { code: "login_required" });
});

test("a call that finds its session over fails, and only the next is unsigned", async () => {
  const { server, client } = await setUp({}, ANONYMOUS);
  await server.advance(31 * DAY);
  await assert.rejects(post(client), { code: "login_required" });
  assert.deepEqual(await served(server), []);
  assert.deepEqual(await post(client), ["nobody", "tea"]);
});

for (const [code, change] of [
  ["login_required", (client) => client.logout()],
  ["session_changed", async (client, server) => client.loginWithGrant(await server.issue("grace"))],
]) {
  test(`a refused call is not resent as somebody else: ${code}`, async () => {
    const { server, client, network } = await setUp({}, ANONYMOUS);
    await server.advance(HOUR);
    const { arrived, release } = holdAnswer(network, "/api/optional");
    const outcome = post(client);
    await arrived;
    await change(client, server);
    release();
    await assert.rejects(outcome, { code });
    assert.deepEqual(await served(server), []);
  });
}

test("an unsigned call is not resent under a login that came meanwhile", async () => {
  const { server, client, network } = await setUp({}, ANONYMOUS);
  await client.logout();
  const { arrived, release } = holdAnswer(network, "/api/me");
  const outcome = client.fetch("/api/me");
  await arrived;
  await client.login(PASSWORD);
  release();
  assert.equal((await outcome).status, 401);
  assert.deepEqual(await served(server), []);
});

for (const [how, lead] of [
  ["as it is", (client, url, init) => client.fetch(url, init)],
  ["in a Request", (client, url, init) => client.fetch(new Request(url, init))],
  ["with a header more", (client, url, init) => client.fetch(url, { ...init, headers: [...init.headers, ["Trace", "1"]] })],
]) {
  test(`a fetch option that passes a request back to client.fetch ${how} is named`, async () => {
    const server = await startServer();
    let rounds = 0;
    const client = new Client({ baseURL: server.url, ...ANONYMOUS, fetch: (url, init) => (++rounds < 20 ? lead(client, url, init) : assert.fail()) });
    const named = { code: "invalid_argument", message: /the fetch option/ };
    await assert.rejects(post(client), named);
    await assert.rejects(client.register(ACCOUNT), named);
  });
}

test("equal calls at once are not taken for such a loop", async () => {
  const client = new Client({ baseURL: (await startServer()).url, ...ANONYMOUS });
  assert.deepEqual(await Promise.all([post(client), post(client)]), [["nobody", "tea"], ["nobody", "tea"]]);
});
