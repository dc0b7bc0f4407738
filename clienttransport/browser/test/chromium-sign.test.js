// client.sign with a real XMLHttpRequest, and allowAnonymous across tabs.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { test } from "node:test";
import { newProfile } from "./chromium.js";
import { DAY, gate, HOUR, MODES, startServer } from "./support.js";
import { call, logIn, openTab, setUp, whoAmI } from "./tabs.js";
import { checkRedirectedUpload, checkUploads } from "./uploads.js";

/** Returns the answer, or the code of the refusal or failure. */
function upload(page, url) {
  return page.evaluate(async (url) => {
    const { upload } = await import("/recipes/upload.js");
    return upload(client, url, "tea", () => {}).then((xhr) => JSON.parse(xhr.responseText)).then((answer) => answer.error ?? answer, (error) => error.code);
  }, url);
}

for (const mode of MODES) {
  test(`${mode}: every kind of body, also on a retry`, async (t) => {
    const { server, page } = await setUp(t, { mode });
    await checkUploads(page, server, mode);
  });
}

test("a header works for its own body, once", async (t) => {
  const { page, subject } = await setUp(t);
  const answers = await page.evaluate(async () => {
    const sign = () => client.sign("/api/me", { method: "POST", body: "tea" });
    const send = ({ headers }, body) => fetch("/api/me", { method: "POST", headers, body }).then((r) => r.json()).then((answer) => answer.error ?? answer);
    const signed = await sign();
    return [await send(signed, "tea"), await send(signed, "tea"), await send(await sign(), "gin")];
  });
  assert.deepEqual(answers, [subject, "token_replayed", "body_mismatch"]);
});

test("other origins, streams and calls without a login are refused", async (t) => {
  const { server, page } = await setUp(t);
  const stranger = await startServer({ cors: server.url });
  assert.equal(await upload(page, `${stranger.url}/open/authorization`), "invalid_argument");
  const signStream = () => client.sign("/api/me", { method: "POST", body: new ReadableStream(), duplex: "half" }).catch((error) => error.code);
  assert.equal(await page.evaluate(signStream), "invalid_argument");
  await call(page, "logout");
  assert.equal(await upload(page, "/api/me"), "login_required");
});

test("an API on another port gets the cookie, and its 401 is read", async (t) => {
  const site = await startServer();
  const api = await startServer({ cors: site.url });
  const page = await openTab(await newProfile(t), site, { baseURL: api.url });
  const subject = await logIn(page, api);
  await api.advance(HOUR);
  assert.equal(await upload(page, `${api.url}/api/me`), subject);
});

test("a refusal is not retried as the next user", async (t) => {
  const { server, profile, page } = await setUp(t);
  const other = await openTab(profile, server);
  await server.advance(HOUR);
  const grant = await server.issue("grace");
  await page.route("**/api/me", (route) => call(other, "loginWithGrant", grant).then(() => route.continue()), { times: 1 });
  assert.equal(await upload(page, "/api/me"), "session_changed");
  assert.equal((await server.counts()).handled, undefined);
});

test("an upload that is redirected to another origin carries no token", async (t) => {
  const { server, page } = await setUp(t);
  await checkRedirectedUpload(page, server);
});

test("a refusal after a redirect is not retried", async (t) => {
  const { server, page } = await setUp(t);
  const target = await serve(t, (response) => {
    response.writeHead(401, { "WWW-Authenticate": 'OTJWT error="token_expired"', "Access-Control-Expose-Headers": "WWW-Authenticate" }).end('"refused"');
  });
  assert.equal(await upload(page, `/api/redirect?to=${target}`), "refused");
  assert.deepEqual(await server.counts(), { handled: 1 });
});

test("retries end after the third, and with the signal", async (t) => {
  const { page } = await setUp(t);
  const outcomes = await page.evaluate(async () => {
    const refuse = (signed) => signed.retry({ status: 401, responseURL: signed.url, getResponseHeader: () => 'OTJWT error="token_expired"' });
    let retries = 0;
    for (let signed = await client.sign("/api/me"); retries < 9 && (signed = await refuse(signed)); ) retries++;
    const abort = new AbortController();
    const signed = await client.sign("/api/me", { signal: abort.signal });
    abort.abort();
    return [retries, await refuse(signed).catch((error) => error.name)];
  });
  assert.deepEqual(outcomes, [3, "AbortError"]);
});

test("hotp: headers that were never sent cost one renewal", async (t) => {
  const { server, page, subject } = await setUp(t, { mode: "hotp" });
  await page.evaluate(() => Promise.all(Array.from({ length: 70 }, () => client.sign("/api/me"))).then(() => {}));
  assert.equal(await upload(page, "/api/me"), subject);
  assert.deepEqual(await server.counts(), { "refused invalid_token": 1, renewal: 1, handled: 1 });
});

for (const [how, end] of [
  ["logs out", (tab) => call(tab, "logout")],
  ["finds the session over", (tab, server) => server.advance(31 * DAY).then(() => whoAmI(tab))],
]) {
  test(`a call of a page that stands still does not go out unsigned when another tab ${how}`, async (t) => {
    const { server, profile, page: other } = await setUp(t);
    const page = await openTab(profile, server, { allowAnonymous: true });
    const blocked = gate();
    const outcome = page.evaluate((url) => {
      const call = client.fetch("/api/optional");
      // This stops the page as confirm() does, before the client has looked at its storage.
      const wait = new XMLHttpRequest();
      wait.open("GET", url, false);
      wait.send();
      return call.then(() => "went on", (error) => error.code);
    }, await serve(t, blocked.open));
    const response = await blocked;
    await end(other, server);
    response.end();
    assert.equal(await outcome, "login_required");
    assert.deepEqual(await page.evaluate(async () => (await client.fetch("/api/optional")).json()), ["nobody", ""]);
  });
}

/** Starts a server that any page may call, and hands each response to answer. */
async function serve(t, answer) {
  const server = createServer((request, response) => {
    response.setHeader("Access-Control-Allow-Origin", request.headers.origin).setHeader("Access-Control-Allow-Credentials", "true");
    if (request.method === "OPTIONS") response.setHeader("Access-Control-Allow-Headers", "Authorization, Content-Type").end();
    else answer(response);
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  t.after(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}
