// Mistakes in setting up a server, and the errors that name them.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Client } from "../otjwt.js";
import { setUp } from "./network.js";
import { ACCOUNT, HOUR, PASSWORD, startServer } from "./support.js";

test("an origin that the server does not list is named", async () => {
  const server = await startServer({ host: "localhost" });
  const baseURL = server.url.replace("localhost", "127.0.0.1");
  const client = new Client({ baseURL });
  const message = new RegExp(`signed for ${baseURL}.*Config\\.Origins.*localhost.*proxy`);
  await client.register(ACCOUNT);
  await assert.rejects(client.login(PASSWORD), { code: "invalid_credentials", message });
  const grant = await (await fetch(`${baseURL}/issue?subject=grace`, { method: "POST" })).json();
  for (const [method, code] of [["listKeys", "invalid_token"], ["renew", "login_required"], ["logout", "invalid_token"]]) {
    await client.loginWithGrant(grant);
    await assert.rejects(client[method](), { code, message });
  }
});

test("the origin is not blamed where the server has accepted a token for it", async () => {
  const { client } = await setUp();
  const change = client.changePassword({ password: "a wrong guess", newPassword: PASSWORD });
  await assert.rejects(change, { code: "invalid_credentials", message: /^(?!.*Origins)/ });
});

for (const [unmounted, code] of [["bare", "bad_response"], ["page", "bad_response"], ["guarded", "missing_token"]]) {
  test(`a server without Mount is named: ${unmounted}`, async () => {
    const server = await startServer({ unmounted });
    const client = new Client({ baseURL: server.url });
    await assert.rejects(client.register(ACCOUNT), { code, message: /Mount/ });
    await client.loginWithGrant(await server.issue("grace"));
    await assert.rejects(client.renew(), { message: /Mount/ });
    await server.advance(HOUR);
    await assert.rejects(client.renew(), { message: /Mount/ });
  });
}

test("Mount is not blamed for a proxy's outage", async () => {
  const { client, network } = await setUp();
  network.route = async () => new Response("Bad Gateway", { status: 502 });
  await assert.rejects(client.renew(), { code: "bad_response", status: 502, message: /^(?!.*Mount)/ });
});

test("a grant that is bound to a cookie is refused where no cookies are kept", async () => {
  const server = await startServer();
  const grant = await (await fetch(`${server.url}/issue?subject=grace&cookie`, { method: "POST" })).json();
  await assert.rejects(new Client({ baseURL: server.url }).loginWithGrant(grant), { code: "cookie_refused" });
});

test("a grant is not lost because its cookie cannot be checked", async () => {
  const { server, client, network } = await setUp();
  const grant = await (await fetch(`${server.url}/issue?subject=grace&cookie`, { method: "POST" })).json();
  await client.logout();
  network.route = () => Promise.reject(new TypeError("offline"));
  await client.loginWithGrant(grant);
  assert.equal((await client.status()).loggedIn, true);
});
