// The client in real Chromium, against real servers.

import assert from "node:assert/strict";
import { test } from "node:test";
import { checkBodies, sendBodies } from "./bodies.js";
import { newProfile } from "./chromium.js";
import { ACCOUNT, claimsOf, DAY, HOUR, MINUTE, MODES, PASSWORD, startServer } from "./support.js";
import { call, logIn, openTab, reload, setUp, shiftClock, whoAmI } from "./tabs.js";

for (const mode of MODES) {
  test(`${mode}: a login survives a reload`, async (t) => {
    const { server, page, subject } = await setUp(t, { mode });
    assert.equal(await whoAmI(page), subject);
    await reload(page);
    assert.equal(await whoAmI(page), subject);
    assert.deepEqual(await server.counts(), { handled: 2, ...(mode === "hotp" && { renewal: 1 }) });
    await call(page, "logout");
    await reload(page);
    assert.equal(await whoAmI(page), "login_required");
    await call(page, "login", PASSWORD);
    assert.equal(await whoAmI(page), subject);
  });

  test(`${mode}: two tabs share a login, a renewal and a logout`, async (t) => {
    const { server, profile, page, subject } = await setUp(t, { mode });
    const tabs = [page, await openTab(profile, server)];
    const burst = async () => new Set(await Promise.all(tabs.flatMap((tab) => Array.from({ length: 10 }, () => whoAmI(tab)))));
    assert.deepEqual(await burst(), new Set([subject]));
    assert.deepEqual(await server.counts(), { handled: 20, ...(mode === "hotp" && { renewal: 1 }) });

    await Promise.all([server.advance(HOUR), shiftClock(profile, HOUR)]);
    assert.deepEqual(await burst(), new Set([subject]));
    assert.deepEqual(await server.counts(), { handled: 20, renewal: mode === "hotp" ? 2 : 1 });

    await call(tabs[1], "logout");
    assert.equal(await whoAmI(page), "login_required");
    assert.deepEqual(await server.counts(), { session_ended: 1 });
    await page.waitForFunction(() => events.includes("logout"));
  });

  test(`${mode}: a wrong clock`, async (t) => {
    for (const error of [HOUR, -HOUR]) {
      const [server, profile] = [await startServer({ mode }), await newProfile(t)];
      await shiftClock(profile, error);
      const page = await openTab(profile, server);
      const subject = await logIn(page, server);
      await reload(page);
      assert.equal(await whoAmI(page), subject);
      assert.deepEqual(await server.counts(), { handled: 1, ...(mode === "hotp" && { renewal: 1 }) });
      await shiftClock(profile, -error); // its owner puts it right
      assert.equal(await whoAmI(page), subject);
    }
  });
}

test("a token that expires while the page is idle is renewed", async (t) => {
  const { server, profile, page, subject } = await setUp(t);
  await Promise.all([server.advance(DAY), shiftClock(profile, DAY)]);
  assert.equal(await whoAmI(page), subject);
  assert.deepEqual(await server.counts(), { renewal: 1, handled: 1 });
  await Promise.all([server.advance(8 * DAY), shiftClock(profile, 8 * DAY)]);
  assert.equal(await whoAmI(page), "login_required");
});

test("every kind of body, also on a retry", async (t) => {
  const { server, page } = await setUp(t, { tls: true }); // Chromium streams uploads only over HTTP/2
  await page.exposeFunction("beforeEach", (name) => name.includes("stream") || server.advance(16 * MINUTE));
  await page.evaluate(() => (globalThis.url = "/api/echo/a b/é|^%2F?q='é'"));
  checkBodies(await page.evaluate(sendBodies));
});

test("exporting K fails, before and after it changes", async (t) => {
  const { server, profile, page, subject } = await setUp(t);
  const tryToExport = async () => {
    const { device, session } = await saved();
    const wrapper = await crypto.subtle.generateKey({ name: "AES-KW", length: 256 }, true, ["wrapKey"]);
    const attempts = [device.key, session.key].flatMap((key) => [
      crypto.subtle.exportKey("raw", key),
      crypto.subtle.exportKey("jwk", key),
      crypto.subtle.wrapKey("raw", key, wrapper, "AES-KW"),
    ]);
    return [...new Set((await Promise.allSettled(attempts)).map(({ reason }) => reason?.name))];
  };
  assert.deepEqual(await page.evaluate(tryToExport), ["InvalidAccessError"]);

  await server.advance(31 * DAY);
  const tabs = [page, await openTab(profile, server)];
  assert.deepEqual(await Promise.all(tabs.map((tab) => call(tab, "login", PASSWORD))), [undefined, undefined]);
  assert.equal((await server.counts()).key_rotated, 1);
  await reload(page);
  assert.equal(await whoAmI(page), subject);
  assert.deepEqual(await page.evaluate(tryToExport), ["InvalidAccessError"]);
});

test("all that script can read, moved to a second profile, is refused", async (t) => {
  const { server, profile, page, subject } = await setUp(t, { tls: true });
  // Script cannot read K, but it can use it: for the seed, which signs anything, and for a login proof.
  const loot = await page.evaluate(async () => {
    const [{ fields }, { loginProof, randomStream }] = [await import("/otjwt/bytes.js"), await import("/otjwt/signer.js")];
    const state = await saved();
    const seed = await crypto.subtle.sign("HMAC", state.session.key, fields("otjwt/1 seed", location.origin, state.session.token));
    return {
      state: JSON.parse(JSON.stringify(state)),
      elsewhere: [document.cookie, ...Object.keys(localStorage), ...Object.keys(sessionStorage)].join(""),
      seed: [...new Uint8Array(seed)],
      proof: await loginProof(state.device.key, location.origin, state.device.id, { time: Date.now(), stream: randomStream(), counter: 0 }),
      url: await client.signURL("/api/events"),
    };
  });
  assert.equal(loot.elsewhere, "");
  assert.ok(!JSON.stringify(loot).includes(PASSWORD));

  const useLoot = async ({ state, seed, proof, url }) => {
    const { Signer, sealKey, randomStream } = await import("/otjwt/signer.js");
    const signer = new Signer(await sealKey(new Uint8Array(seed)), state.session.token);
    const sign = (path) => signer.forRequest({ time: Date.now(), stream: randomStream(), counter: 0 }, { method: "POST", path, query: "" }, "empty");
    const ask = (...request) => fetch(...request).then((r) => r.json()).then((answer) => answer.error ?? answer, () => "accepted");
    const post = (path, token) => ask(path, { method: "POST", headers: { Authorization: `OTJWT ${token}` } });
    return {
      jwt0: await post("/api/me", state.session.token),
      call: await post("/api/me", await sign("/api/me")),
      renewal: await post("/auth/renew", await sign("/auth/renew")),
      url: await ask(url),
      login: await ask("/auth/login", { method: "POST", body: JSON.stringify({ key_id: state.device.id, proof }) }),
    };
  };
  const secondProfile = await newProfile(t);
  const thief = await openTab(secondProfile, server);
  assert.deepEqual(await thief.evaluate(useLoot, loot), {
    jwt0: "invalid_token", call: "session_ended", renewal: "session_ended", url: "session_ended", login: "invalid_credentials",
  });
  assert.equal(await whoAmI(page), subject);

  // The loot is sound: all that it lacks is the cookie.
  const cookies = await profile.cookies();
  assert.deepEqual(cookies.map(({ name, httpOnly, secure, sameSite }) => [name, httpOnly, secure, sameSite]), [["__Host-otjwt", true, true, "Strict"]]);
  await secondProfile.addCookies(cookies);
  assert.equal((await thief.evaluate(useLoot, loot)).call, subject);
});

test("a form posted from another origin is refused", async (t) => {
  const { server, profile } = await setUp(t);
  // The first is on the same site, so its form even brings the cookie.
  for (const [host, bringsCookie] of [["127.0.0.1", true], ["localhost", false]]) {
    const page = await openTab(profile, await startServer({ host }));
    await page.setContent(`<form method="post" action="${server.url}/api/me"><input name="amount" value="9"><button></button></form>`);
    const [response] = await Promise.all([page.waitForResponse(`${server.url}/api/me`), page.click("button")]);
    assert.equal(response.status(), 401);
    assert.equal((await response.request().headerValue("Cookie")) !== null, bringsCookie);
    assert.deepEqual(await server.counts(), { "refused missing_token": 1 });
  }
});

for (const [kind, scheme, path] of [["WebSocket", "ws", "/api/socket"], ["EventSource", "http", "/api/events?topic=é"]]) {
  test(`a signed ${kind} URL works once`, async (t) => {
    const { server, page, subject } = await setUp(t);
    const connect = ([kind, url]) =>
      new Promise((resolve) => {
        const channel = new globalThis[kind](url);
        channel.onmessage = channel.onerror = ({ data }) => (channel.close(), resolve(data ?? "refused"));
      });
    const sign = () => call(page, "signURL", server.url.replace("http", scheme) + path);
    const url = await sign();
    assert.equal(await page.evaluate(connect, [kind, url]), subject);
    assert.equal(await page.evaluate(connect, [kind, url]), "refused");
    assert.equal(await page.evaluate(connect, [kind, await sign()]), subject);
    assert.deepEqual(await server.counts(), { handled: 2, "refused token_replayed": 1 });
  });
}

for (const [where, pageHost, apiHost, bound] of [
  ["the same site", "app.shop.localhost", "api.shop.localhost", true],
  ["another site", "localhost", "127.0.0.1", false],
]) {
  test(`an API on ${where}: a readable 401 leads to a renewal`, async (t) => {
    const site = await startServer({ host: pageHost });
    const api = await startServer({ host: apiHost, cors: site.url });
    const page = await openTab(await newProfile(t), site, { baseURL: api.url, allowInsecureHTTP: true });
    const subject = await logIn(page, api);
    assert.equal("cfp" in claimsOf(await page.evaluate(async () => (await saved()).session.token)), bound);
    await api.advance(16 * MINUTE);
    assert.equal(await whoAmI(page, api.url), subject);
    assert.deepEqual(await api.counts(), { "refused token_expired": 1, "refused clock_skew": 1, renewal: 1, handled: 1 });
  });
}

test("a cookie that the browser refuses fails the login, by name", async (t) => {
  const site = await startServer({ host: "localhost" });
  const api = await startServer({ cors: site.url });
  const page = await openTab(await newProfile(t), site, { baseURL: api.url, cookie: true });
  await call(page, "register", ACCOUNT);
  assert.equal(await call(page, "login", PASSWORD), "cookie_refused");
  assert.equal((await call(page, "status")).loggedIn, false);
});

test("one call without the cookie does not log out", async (t) => {
  const { page, subject } = await setUp(t);
  assert.equal(await whoAmI(page, "", { credentials: "omit" }), "session_ended");
  assert.equal(await whoAmI(page), subject);
});

test("a redirect to another origin carries no token", async (t) => {
  const { server, page } = await setUp(t);
  const stranger = await startServer({ cors: server.url });
  const seen = (url) => client.fetch(url).then((response) => response.json());
  assert.equal(await page.evaluate(seen, `/api/redirect?to=${stranger.url}/open/authorization`), "");
});

test("a grant from the application's own login is bound to its cookie and shared", async (t) => {
  const [server, profile] = [await startServer(), await newProfile(t)];
  const page = await openTab(profile, server);
  await page.evaluate(async () => client.loginWithGrant(await (await fetch("/issue?subject=grace&cookie", { method: "POST" })).json()));
  assert.equal(await page.evaluate(async () => (await saved()).session.key.extractable), false);
  assert.equal(await whoAmI(await openTab(profile, server)), "grace");
  await profile.clearCookies();
  assert.equal(await whoAmI(page), "login_required");
});

test("a login that another tab's logout overtakes is dropped", async (t) => {
  const { server, profile, page } = await setUp(t);
  const other = await openTab(profile, server);
  await page.route("**/auth/login", (route) => call(other, "logout").then(() => route.continue()));
  assert.equal(await call(page, "login", PASSWORD), "login_required");
  assert.equal(await page.evaluate(async () => (await saved()).session), null);
});

test("two tabs that register at once keep one key; a name makes room for another", async (t) => {
  const [server, profile] = [await startServer(), await newProfile(t)];
  const tabs = [await openTab(profile, server), await openTab(profile, server), await openTab(profile, server, { name: "work" })];
  const results = await Promise.all(tabs.map((tab, i) => call(tab, "register", { ...ACCOUNT, username: `user${i}` })));
  assert.equal(results.slice(0, 2).filter((result) => result === "key_exists").length, 1);
  assert.deepEqual(await server.counts(), { registered: 2 });
  assert.equal((await call(tabs[2], "status")).device.username, "user2");
});

// Later releases must pass this test as it is.
test("a version 1 database opens", async (t) => {
  const server = await startServer();
  const page = await openTab(await newProfile(t), server);
  const device = await (await fetch(`${server.url}/auth/register`, { method: "POST", body: JSON.stringify(ACCOUNT) })).json();
  await page.evaluate(async ([device, grant]) => {
    const importKey = (text) => {
      const raw = Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (c) => c.charCodeAt(0));
      return crypto.subtle.importKey("raw", raw, { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
    };
    const record = {
      device: { id: device.key_id, key: await importKey(device.key), username: "ada" },
      session: { id: "s", key: await importKey(grant.key), token: grant.token, mode: grant.mode, issued: grant.time, expires: grant.time + 900_000, offset: 0 },
      logouts: 0,
    };
    indexedDB.open("otjwt", 1).onupgradeneeded = ({ target }) => {
      target.result.createObjectStore("state").put(record, `${location.origin}/auth#`);
      target.result.onversionchange = () => target.result.close();
    };
  }, [device, await server.issue("grace")]);
  assert.equal(await whoAmI(page), "grace");
  await call(page, "login", PASSWORD);
  assert.equal(await whoAmI(page), device.subject);
});

test("a damaged record and a newer database are refused, and left alone", async (t) => {
  const { page } = await setUp(t);
  await page.evaluate(() => withTable((table) => table.put({ device: "?" }, slot)));
  assert.equal(await call(page, "register", ACCOUNT), "storage_failed");
  await page.evaluate(() => withTable((table) => table.count(), 2)); // it would hang if the client kept its connection
  assert.equal(await whoAmI(page), "storage_too_new");
  assert.equal(await call(page, "register", ACCOUNT), "storage_too_new");
  assert.deepEqual(await page.evaluate(() => saved()), { device: "?" });
});
