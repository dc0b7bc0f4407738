// Proving again who the user is, in one client.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Client, isLoginTooOld } from "../otjwt.js";
import { holdAnswer, setUp, statusOf } from "./network.js";
import { ACCOUNT, authenticatorCode, HOUR, MODES, PASSWORD, startServer } from "./support.js";

/** Returns a client whose login is too old, and whose token is live. */
async function setUpOld(mode) {
  const parts = await setUp({ mode, sessions: true });
  await parts.server.advance(HOUR);
  await parts.client.renew();
  await parts.server.counts();
  parts.sent.length = 0;
  return parts;
}

const sensitive = (client) => statusOf(client.fetch("/api/sensitive"));
const grantFor = async (client) => (await client.fetch("/api/confirm", { method: "POST" })).json();
const WAYS = {
  password: { path: "/auth/confirm", prepare: async (client) => () => client.confirm({ password: PASSWORD }) },
  grant: { path: "/auth/renew", prepare: (client) => grantFor(client).then((grant) => () => client.confirmWithGrant(grant)) },
};

for (const mode of MODES) {
  test(`${mode}: login_too_old is reported, with no retry, renewal or login`, async () => {
    const { client, sent } = await setUpOld(mode);
    const response = await client.fetch("/api/sensitive");
    assert.equal(isLoginTooOld(response), true);
    assert.equal((await response.json()).error, "login_too_old");
    assert.deepEqual(sent.map(({ path }) => path), ["/api/sensitive"]);
    for (const path of ["/api/me", "/api/own401", "/api/admin"]) assert.equal(isLoginTooOld(await client.fetch(path)), false, path);
  });

  for (const [way, { prepare }] of Object.entries(WAYS)) {
    test(`${mode}: a confirmation by ${way} outlasts renewals, until it is old itself`, async () => {
      const { server, client } = await setUpOld(mode);
      await (await prepare(client))();
      assert.equal(await sensitive(client), 200);
      await client.fetch("/api/expire");
      assert.equal(await sensitive(client), 200);
      await server.advance(HOUR);
      assert.equal(isLoginTooOld(await client.fetch("/api/sensitive")), true);
      await client.confirm({ password: PASSWORD });
      assert.equal(await sensitive(client), 200);
    });
  }
}

for (const [way, { path, prepare }] of Object.entries(WAYS)) {
  test(`a confirmation by ${way} stays with the login that it began under`, async () => {
    const { server, client, network } = await setUpOld();
    for (const [code, change] of [["login_required", () => client.logout()], ["session_changed", async () => client.loginWithGrant(await server.issue("grace"))]]) {
      await client.login(PASSWORD);
      const confirm = await prepare(client);
      const answer = holdAnswer(network, path);
      const confirming = assert.rejects(confirm(), { code });
      await answer.arrived;
      await change();
      answer.release();
      await confirming;
      assert.equal((await client.status()).loggedIn, code === "session_changed");
    }
    assert.equal(await (await client.fetch("/api/me")).json(), "grace");
  });
}

test("a wrong password is sent once and costs nothing else", async () => {
  const { client, sent } = await setUpOld();
  await assert.rejects(client.confirm(PASSWORD), { code: "invalid_argument" });
  await assert.rejects(client.confirm({ password: "not the password" }), { code: "invalid_credentials" });
  assert.deepEqual(sent.map(({ path }) => path), ["/auth/confirm"]);
  assert.equal(isLoginTooOld(await client.fetch("/api/sensitive")), true);
});

test("confirm renews an expired token first", async () => {
  const { server, client } = await setUp({ sessions: true });
  await server.advance(HOUR);
  await client.confirm({ password: PASSWORD });
  assert.equal(await sensitive(client), 200);
});

test("the authenticator's code is sent where the server demands it", async () => {
  const server = await startServer({ sessions: true, needsCode: true });
  const client = new Client({ baseURL: server.url });
  const { otpauth } = await client.register(ACCOUNT);
  await client.login(PASSWORD);
  await assert.rejects(client.confirm({ password: PASSWORD }), { code: "invalid_request", detail: /code/ });
  assert.equal(await sensitive(client), 401);
  await client.confirm({ password: PASSWORD, code: authenticatorCode(otpauth) });
  assert.equal(await sensitive(client), 200);
});

test("a grant that is not this session's is refused, and nothing is lost", async () => {
  const { server, client, sent, network } = await setUpOld();
  // The earlier session has the same key, and stays live because its logout is lost.
  const earlier = await grantFor(client);
  network.route = (path, send) => (path === "/auth/logout" ? new Response(null, { status: 204 }) : send());
  await client.login(PASSWORD);
  const stranger = new Client({ baseURL: server.url });
  await stranger.loginWithGrant(await server.issue("eve"));
  const own = await grantFor(client);
  const refuses = (grant) => assert.rejects(client.confirmWithGrant(grant), { code: "grant_refused" });

  for (const grant of [await grantFor(stranger), await server.issue("eve"), earlier, { ...own, token: "a.b.c" }]) await refuses(grant);
  assert.equal(sent.some(({ path }) => path === "/auth/renew"), false);
  await refuses({ ...own, token: own.token.replace(/[^.]+$/, "A".repeat(43)), time: own.time + HOUR });
  await assert.rejects(client.confirmWithGrant({ error: "login_refused" }), { code: "bad_response" });

  await server.counts();
  assert.equal(await sensitive(client), 200);
  assert.deepEqual(await server.counts(), {}, "the token and the clock are as they were");
});

test("a grant can be offered again after an outage", async () => {
  const { client, network } = await setUpOld();
  const grant = await grantFor(client);
  network.route = () => Promise.reject(new TypeError("offline"));
  await assert.rejects(client.confirmWithGrant(grant), { code: "network" });
  network.route = (_, send) => send();
  assert.equal(await sensitive(client), 401);
  await client.confirmWithGrant(grant);
  assert.equal(await sensitive(client), 200);
});
