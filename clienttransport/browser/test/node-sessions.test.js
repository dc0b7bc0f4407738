// The list of sessions, changes of rights, and refused passwords.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Client } from "../otjwt.js";
import { holdAnswer, setUp, statusOf } from "./network.js";
import { HOUR, MINUTE, MODES, PASSWORD, signatureOf, startServer } from "./support.js";

async function clientOf(server, subject, options) {
  const client = new Client({ baseURL: server.url, ...options });
  await client.loginWithGrant(await server.issue(subject));
  return client;
}

const ownId = async (client) => (await client.listSessions()).find(({ current }) => current).sessionId;

for (const mode of MODES) {
  test(`${mode}: sessions are listed and ended, but not a stranger's`, async () => {
    const server = await startServer({ mode, sessions: true });
    const clients = [];
    for (const subject of ["grace", "grace", "grace", "eve"]) clients.push(await clientOf(server, subject));
    const [laptop, phone, tablet, stranger] = clients;
    assert.equal((await laptop.listSessions()).length, 3);

    await stranger.endSession(await ownId(phone));
    await stranger.endOtherSessions();
    await laptop.endSession(await ownId(phone));
    await assert.rejects(phone.fetch("/api/me"), { code: "login_required" });
    assert.equal(await statusOf(tablet.fetch("/api/me")), 200);

    await laptop.endOtherSessions();
    await assert.rejects(tablet.listSessions(), { code: "login_required" });
    assert.deepEqual((await laptop.listSessions()).map(({ current }) => current), [true]);
    assert.equal(await statusOf(stranger.fetch("/api/me")), 200);
  });

  test(`${mode}: the client renews unnoticed after SetRights and ExpireTokens`, async () => {
    const { server, client } = await setUp({ mode, sessions: true });
    assert.equal(await statusOf(client.fetch("/api/admin")), 403);
    for (const change of ["/api/promote", "/api/expire"]) {
      assert.equal(await statusOf(client.fetch(change, { method: "POST" })), 200);
      await server.counts();
      const calls = [1, 2, 3].map(() => statusOf(client.fetch("/api/admin", { method: "POST", body: "once" })));
      assert.deepEqual(await Promise.all(calls), [200, 200, 200]);
      const { renewal, login } = await server.counts();
      assert.deepEqual({ renewal, login }, { renewal: 1, login: undefined });
    }
  });
}

test("a session is described", async () => {
  const { client } = await setUp({ sessions: true });
  assert.equal((await client.listSessions())[0].renewed, null);
  await client.renew();
  const [{ sessionId, created, renewed, expires, ...rest }] = await client.listSessions();
  const { keyId } = (await client.status()).device;
  assert.deepEqual(rest, { current: true, label: "", keyId, keyKind: "device", address: "127.0.0.1", userAgent: "node" });
  assert.ok(sessionId && created <= renewed && renewed < expires);
});

test("ending one's own session by its id is a logout", async () => {
  const events = [];
  const server = await startServer({ sessions: true });
  const [client, other] = [await clientOf(server, "grace", { onEvent: (event) => events.push(event) }), await clientOf(server, "grace")];
  await client.endSession(await ownId(client));
  assert.equal((await client.status()).loggedIn, false);
  assert.deepEqual(events, ["login", "logout"]);
  assert.equal((await other.listSessions()).length, 1);
});

test("endSession needs an id", async () => {
  const { client, sent } = await setUp({ sessions: true });
  for (const id of [undefined, "", { others: true }]) await assert.rejects(client.endSession(id), { code: "invalid_argument" });
  assert.deepEqual(sent, []);
});

test("the next user's sessions are not ended", async () => {
  const { server, client, network } = await setUp({ sessions: true });
  const graces = await clientOf(server, "grace");
  await client.fetch("/api/expire");
  const refusal = holdAnswer(network, "/auth/sessions/end");
  const ending = assert.rejects(client.endOtherSessions(), { code: "session_changed" });
  await refusal.arrived;
  await client.loginWithGrant(await server.issue("grace"));
  refusal.release();
  await ending;
  assert.equal((await graces.listSessions()).length, 2);
});

test("a list may have 4 MiB and no more, and must be well formed", async () => {
  const { client, network } = await setUp({ sessions: true });
  const change = (edit) => (network.route = async (_, send) => new Response(edit(await (await send()).text())));
  change((text) => text.padEnd(4 << 20));
  assert.equal((await client.listSessions()).length, 1);
  change((text) => text.padEnd((4 << 20) + 1));
  await assert.rejects(client.listSessions(), { code: "bad_response", message: /4 MiB/ });
  change((text) => text.padEnd((64 << 10) + 1));
  await assert.rejects(client.listKeys(), { code: "bad_response" });
  for (const text of ["{}", '{"sessions": [null]}', '{"sessions": [{}]}']) {
    change(() => text);
    await assert.rejects(client.listSessions(), { code: "bad_response" });
  }
  await assert.rejects(client.endOtherSessions(), { code: "bad_response" }, "only a 204 has ended anything");
});

test("a server without these endpoints is told which setting it lacks", async () => {
  const { client } = await setUp();
  await assert.rejects(client.listSessions(), { code: "bad_response", message: /Config\.SessionEndpoints/ });
  await assert.rejects(client.confirm({ password: PASSWORD }), { code: "bad_response", message: /Config\.FreshLogin/ });
});

test("an application's own route at such a path is still signed in the session's mode", async () => {
  const { client, sent } = await setUp({ mode: "totp" });
  for (const path of ["/auth/sessions", "/auth/sessions/end", "/auth/confirm"]) await client.fetch(path);
  assert.deepEqual(sent.map(({ authorization }) => signatureOf(authorization).length), [32, 32, 32]);
});

for (const mode of ["totp", "hotp"]) {
  test(`${mode}: fetch reaches these endpoints too, as Swagger UI needs, at no cost in renewals`, async () => {
    const { server, client } = await setUp({ mode, sessions: true });
    const post = (path, json) => client.fetch(path, { method: "POST", body: JSON.stringify(json) });
    const answers = [await client.fetch("/auth/sessions"), await post("/auth/sessions/end", { others: true }), await post("/auth/confirm", { password: PASSWORD })];
    assert.deepEqual(answers.map(({ status }) => status), [200, 204, 200]);
    assert.equal((await server.counts()).renewal, undefined);
    await server.advance(HOUR);
    assert.equal((await client.fetch("/auth/sessions")).status, 200);
  });
}

test("an application's own route at such a path still recovers from a lost clock", async () => {
  const { server, client } = await setUp({ mode: "totp", ownSessions: true });
  await server.advance(5 * MINUTE);
  assert.equal((await client.fetch("/auth/sessions")).status, 200);
});

test("a refused password comes with the server's reason", async () => {
  const { server, client } = await setUp({ sessions: true });
  const refused = { code: "password_refused", status: 400, detail: "Leave your name out of it." };
  await assert.rejects(client.changePassword({ password: PASSWORD, newPassword: "ada's password" }), refused);
  await assert.rejects(new Client({ baseURL: server.url }).register({ username: "eve", password: "eve's password" }), refused);
});
