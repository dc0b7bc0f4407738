// The client's main flow in real Firefox, against real servers.

import assert from "node:assert/strict";
import { test } from "node:test";
import { checkBodies, sendBodies } from "./bodies.js";
import { newProfile } from "./firefox.js";
import { HOUR, MINUTE, PASSWORD, startServer, until } from "./support.js";
import { call, logIn, openTab, reload, setUp, whoAmI } from "./tabs.js";
import { checkRedirectedUpload, checkUploads } from "./uploads.js";

for (const mode of ["request", "hotp"]) {
  test(`${mode}: two tabs share a login through a reload, a renewal and a logout`, async (t) => {
    const { server, profile, page, subject } = await setUp(t, { mode });
    assert.match(await page.evaluate(() => navigator.userAgent), /Firefox/);
    await reload(page);
    const tabs = [page, await openTab(profile, server)];
    const init = { method: "POST", body: "tea" };
    const burst = async () => new Set(await Promise.all(tabs.flatMap((tab) => Array.from({ length: 5 }, () => whoAmI(tab, "", init)))));
    assert.deepEqual(await burst(), new Set([subject]));
    assert.deepEqual(await server.counts(), { handled: 10, ...(mode === "hotp" && { renewal: 2 }) });

    await server.advance(HOUR);
    assert.deepEqual(await burst(), new Set([subject]));
    const { handled, renewal } = await server.counts();
    assert.deepEqual([handled, renewal], [10, mode === "hotp" ? 2 : 1]);

    await call(tabs[1], "logout");
    assert.equal((await server.counts()).session_ended, 1);
    await until(() => page.evaluate(() => events.includes("logout")));
    await reload(page);
    assert.equal(await whoAmI(page), "login_required");
    await call(page, "login", PASSWORD);
    assert.equal(await whoAmI(tabs[1]), subject);
  });
}

test("the session needs its cookie, and script can read neither that nor K", async (t) => {
  const { profile, page, subject } = await setUp(t, { tls: true });
  assert.deepEqual((await profile.cookies()).map(({ name, httpOnly, secure, sameSite }) => [name, httpOnly, secure, sameSite]), [["__Host-otjwt", true, true, "strict"]]);
  const exportKey = async () => crypto.subtle.exportKey("raw", (await saved()).device.key).catch((error) => error.name);
  assert.deepEqual([await page.evaluate(() => document.cookie), await page.evaluate(exportKey)], ["", "InvalidAccessError"]);
  assert.equal(await whoAmI(page), subject);
  await profile.clearCookies();
  assert.equal(await whoAmI(page), "login_required");
});

test("an API on another port: the cookie comes along, and a 401 leads to a renewal", async (t) => {
  const site = await startServer();
  const api = await startServer({ cors: site.url });
  const profile = await newProfile(t);
  const page = await openTab(profile, site, { baseURL: api.url });
  const subject = await logIn(page, api);
  assert.equal((await profile.cookies()).length, 1);
  await api.advance(16 * MINUTE);
  assert.equal(await whoAmI(page, api.url), subject);
  assert.equal((await api.counts()).renewal, 1);
});

test("every kind of body; a stream, which Firefox cannot send, is refused by name", async (t) => {
  const { server, page } = await setUp(t, { tls: true });
  const sendStream = () => client.fetch("/api/echo/", { method: "POST", body: new Blob(["tea"]).stream(), duplex: "half" }).then((r) => r.status, (error) => error.code);
  assert.equal(await page.evaluate(sendStream), "unsupported");
  assert.deepEqual(await server.counts(), {});
  await page.evaluate(() => void Object.assign(globalThis, { url: "/api/echo/a b/é|^%2F?q='é'", noStreams: true }));
  checkBodies(await page.evaluate(sendBodies), "request", { noStreams: true });
});

test("uploads through XMLHttpRequest", async (t) => {
  const { server, page } = await setUp(t);
  await checkUploads(page, server);
});

test("an upload that is redirected to another origin carries no token", async (t) => {
  const { server, page } = await setUp(t);
  await checkRedirectedUpload(page, server);
});

test("the axios recipe signs, and adds no header that CORS would have to allow", async (t) => {
  const { server, page, subject } = await setUp(t);
  const other = await startServer({ cors: server.url });
  await page.reload(); // an import map must come before the first module
  const answers = await page.evaluate(async (other) => {
    const imports = { axios: "/recipes/node_modules/axios/dist/esm/axios.js", otjwt: "/otjwt/otjwt.js" };
    document.head.append(Object.assign(document.createElement("script"), { type: "importmap", text: JSON.stringify({ imports }) }));
    await import("/recipes/vite/proxy.js");
    const calls = [api.post("/api/optional", { item: "tea" }), api.get(`${other}/api/optional`)];
    return Promise.all(calls.map((call) => call.then(({ data }) => data, (error) => error.message)));
  }, other.url);
  assert.deepEqual(answers, [[subject, '{"item":"tea"}'], ["nobody", ""]]);
});
