// Logins in real Chromium: tabs that change them under each other, cookies and origins.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer, request } from "node:http";
import { test } from "node:test";
import { Client } from "../otjwt.js";
import { newProfile } from "./chromium.js";
import { ACCOUNT, gate, HOUR, PASSWORD, startServer } from "./support.js";
import { call, openTab, reload, setUp, whoAmI } from "./tabs.js";

/** Leaves the first session open on the server, so that only the client can stop its requests. */
async function changeUser(tab, server) {
  await tab.route("**/auth/logout", (route) => route.abort());
  assert.equal(await call(tab, "logout"), "network");
  assert.equal(await call(tab, "loginWithGrant", await server.issue("grace")), undefined);
}

async function serve(t, handle) {
  const server = createServer(handle).listen(0, "127.0.0.1");
  await once(server, "listening");
  t.after(() => (server.closeAllConnections(), server.close()));
  return { url: `http://127.0.0.1:${server.address().port}` };
}

test("a slow body is not sent after another tab has changed the user", async (t) => {
  const { server, profile, page } = await setUp(t);
  const other = await openTab(profile, server);
  await page.exposeFunction("changeUser", () => changeUser(other, server));
  const outcome = await page.evaluate(() => {
    const body = new Blob(["ada's order"]);
    body.arrayBuffer = () => changeUser().then(() => Blob.prototype.arrayBuffer.call(body));
    return client.fetch("/api/me", { method: "POST", body }).then((response) => response.json(), (error) => error.code);
  });
  assert.equal(outcome, "session_changed");
  assert.equal(await whoAmI(page), "grace");
});

test("calls of a page that stands still do not go on as the next user", async (t) => {
  const { server, profile, page } = await setUp(t);
  const other = await openTab(profile, server);
  const blocked = gate();
  const dialog = await serve(t, (_, response) => blocked.open(response.setHeader("Access-Control-Allow-Origin", "*")));
  const outcomes = page.evaluate((url) => {
    const calls = [client.fetch("/api/me", { method: "POST" }), client.signURL("/api/events"), client.renew(), client.listKeys()];
    // This stops the page as confirm() does, before the client has looked at its storage.
    const wait = new XMLHttpRequest();
    wait.open("GET", url, false);
    wait.send();
    return Promise.all(calls.map((call) => call.then(() => "went on", (error) => error.code)));
  }, dialog.url);
  const response = await blocked;
  await changeUser(other, server);
  response.end();
  assert.deepEqual(await outcomes, Array(4).fill("session_changed"));
  assert.equal(await whoAmI(page), "grace");
});

test("a refused request is not retried after another tab has changed the user", async (t) => {
  const { server, profile, page } = await setUp(t);
  const other = await openTab(profile, server);
  await server.advance(HOUR);
  await page.route("**/api/me", (route) => changeUser(other, server).then(() => route.continue()), { times: 1 });
  assert.equal(await whoAmI(page), "session_changed");
  assert.equal((await server.counts()).handled, undefined);
});

test("a fetch option that hangs in one tab does not lock the others out", async (t) => {
  const { server, profile, page, subject } = await setUp(t);
  const stuck = await openTab(profile, server);
  const code = await stuck.evaluate(async () => {
    const { Client } = await import("/otjwt/otjwt.js");
    let expire;
    globalThis.setTimeout = (callback) => (expire = callback);
    const hang = () => (expire(), new Promise(() => {}));
    return new Client({ fetch: hang }).renew().catch((error) => error.code);
  });
  assert.equal(code, "timeout");
  await server.advance(HOUR);
  assert.equal(await whoAmI(page), subject);
});

test("a listener's fault reaches the page's error handler", async (t) => {
  const { page } = await setUp(t);
  const renew = async () => {
    const { Client } = await import("/otjwt/otjwt.js");
    await new Client({ onEvent: () => JSON.parse("{") }).renew();
  };
  const [error] = await Promise.all([page.waitForEvent("pageerror"), page.evaluate(renew)]);
  assert.equal(error.name, "SyntaxError");
});

test("tabs and reloads share the pause that a refused renewal asks for", async (t) => {
  const { server, profile, page } = await setUp(t);
  const other = await openTab(profile, server);
  let renewals = 0;
  const refusal = { status: 429, headers: { "Retry-After": "200" }, json: { error: "rate_limited", time: Date.now() } };
  await profile.route("**/auth/renew", (route) => (renewals++, route.fulfill(refusal)));
  await server.advance(HOUR);
  assert.deepEqual(await Promise.all([whoAmI(page), whoAmI(other)]), ["rate_limited", "rate_limited"]);
  await reload(page);
  assert.equal(await whoAmI(page), "rate_limited");
  assert.equal(renewals, 1);
});

test("renew corrects the clock of a tab that shares another's renewal", async (t) => {
  const { server, profile, page } = await setUp(t);
  const other = await openTab(profile, server);
  await whoAmI(other);
  await server.advance(HOUR);
  const [arrived, released] = [gate(), gate()];
  await page.route("**/auth/renew", (route) => (arrived.open(), released.then(() => route.continue())));
  const renewals = [call(page, "renew"), arrived.then(() => call(other, "renew"))];
  while (!(await page.evaluate(async () => (await navigator.locks.query()).pending.length)));
  released.open();
  await Promise.all(renewals);
  assert.equal(await other.evaluate(async () => (await fetch(await client.signURL("/api/download"))).status), 200);
});

test("a signed link is what the browser sends, whether a page or Node signed it", async (t) => {
  const server = await startServer();
  const profile = await newProfile(t);
  const [page, viewer] = [await openTab(profile, server), await profile.newPage()];
  const node = new Client({ baseURL: server.url });
  await node.loginWithGrant(await server.issue("grace"));
  await call(page, "loginWithGrant", await server.issue("grace"));
  for (const name of ["it's.pdf", 'é "<a>" `^|{[\\]}.pdf']) {
    const url = `/api/x/../download?name=${name}`;
    for (const signed of [await call(page, "signURL", url), await node.signURL(url)]) {
      assert.equal(await (await viewer.goto(signed)).json(), name);
    }
  }
});

for (const [how, pageHost, init, options, kept] of [
  ["another port, with plain fetch", "127.0.0.1", {}, {}, false],
  ["another port, with credentials", "127.0.0.1", { credentials: "include" }, {}, true],
  ["another port, with credentials but cookie: false", "127.0.0.1", { credentials: "include" }, { cookie: false }, false],
  ["another site, with credentials", "localhost", { credentials: "include" }, {}, false],
]) {
  test(`a grant's cookie is ${kept ? "kept" : "refused, by name,"} from ${how}`, async (t) => {
    const site = await startServer({ host: pageHost });
    const api = await startServer({ cors: site.url });
    const page = await openTab(await newProfile(t), site, { baseURL: api.url, ...options });
    const failure = await page.evaluate(async ([url, init]) => {
      const answer = await fetch(url, { method: "POST", ...init });
      return client.loginWithGrant(await answer.json()).catch((error) => error.message);
    }, [`${api.url}/issue?subject=grace&cookie`, init]);
    assert.match(failure ?? "", kept ? /^$/ : /^otjwt: cookie_refused: .*credentials: "include".*same site/);
    assert.equal((await call(page, "status")).loggedIn, kept);
    assert.equal(await whoAmI(page, api.url), kept ? "grace" : "login_required");
  });
}

test("behind a dev server's proxy, the error names the page's origin", async (t) => {
  const api = await startServer();
  const proxy = await serve(t, (incoming, outgoing) => {
    const { method, headers } = incoming;
    incoming.pipe(request(api.url + incoming.url, { method, headers }, (answer) => answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers))));
  });
  const page = await openTab(await newProfile(t), proxy);
  await call(page, "register", ACCOUNT);
  const message = new RegExp(`signed for ${proxy.url}.*Config\\.Origins.*proxy`);
  await assert.rejects(page.evaluate((password) => client.login(password), PASSWORD), { message });
  const grant = await (await fetch(`${api.url}/issue?subject=grace&cookie`, { method: "POST" })).json();
  await assert.rejects(page.evaluate((grant) => client.loginWithGrant(grant), grant), { message });
});
