// The manual's recipes in real Chromium, with the real packages and real servers.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { newProfile } from "./chromium.js";
import { outputOf } from "./programs.js";
import { HOUR, PASSWORD, setting, startServer } from "./support.js";
import { call, logIn, openTab } from "./tabs.js";

const source = fileURLToPath(new URL("..", import.meta.url));
const modules = join(source, "recipes/node_modules");
const vite = new URL(`http://${setting("OTJWT_VITE_ADDR")}`);

/** Runs the dev server in a project that has the packed client, as a user's would. */
async function startVite(t, env) {
  const project = mkdtempSync(join(tmpdir(), "otjwt-vite-"));
  cpSync(join(source, "recipes/vite"), project, { recursive: true });
  const installed = join(project, "node_modules/otjwt");
  mkdirSync(installed, { recursive: true });
  const npm = { ...process.env, npm_config_cache: join(project, ".npm"), npm_config_offline: "true", npm_config_update_notifier: "false" };
  const tarball = execFileSync("npm", ["pack", "--silent", "--pack-destination", project], { cwd: source, env: npm, encoding: "utf8" }).trim();
  execFileSync("tar", ["-xf", join(project, tarball), "-C", installed, "--strip-components=1"]);
  for (const name of ["axios", "vite"]) symlinkSync(join(modules, name), join(project, "node_modules", name));

  const args = [join(modules, "vite/bin/vite.js"), "--host", vite.hostname, "--port", vite.port];
  const server = spawn(process.execPath, args, { cwd: project, env: { ...process.env, ...env, NO_COLOR: "1" } });
  const exited = once(server, "close");
  t.after(async () => {
    server.kill("SIGKILL");
    await exited;
    rmSync(project, { recursive: true });
  });
  await outputOf(server, /Local:/);
}

/** Opens a page, and fails the test if that asks anything of another host. */
async function open(t, profile, url) {
  const [page, hosts] = [await profile.newPage(), new Set()];
  page.setDefaultTimeout(180_000); // the packages are large, and Vite bundles them first
  page.on("request", (request) => request.url().startsWith("http") && hosts.add(new URL(request.url()).hostname));
  t.after(() => assert.deepEqual([...hosts], ["127.0.0.1"]));
  await page.goto(url);
  return page;
}

test("Vite", async (t) => {
  const [proxied, direct] = [await startServer({ proxy: vite.origin }), await startServer({ cors: vite.origin })];
  await startVite(t, { API_URL: proxied.url, VITE_API_URL: direct.url });
  const setUp = async (t, name, server) => {
    const profile = await newProfile(t);
    const page = await open(t, profile, `${vite.origin}/${name}.html`);
    await page.waitForFunction(() => globalThis.client);
    const subject = await logIn(page, server);
    assert.equal((await profile.cookies()).length, 1);
    return { page, subject };
  };

  await t.test("with the API on another port", async (t) => {
    const { page, subject } = await setUp(t, "cors", direct);
    await direct.advance(HOUR);
    assert.equal(await page.evaluate(async () => (await whoAmI()).json()), subject);
    assert.deepEqual(await direct.counts(), { "refused token_expired": 1, "refused clock_skew": 1, renewal: 1, handled: 1 });
  });

  const { page, subject } = await setUp(t, "proxy", proxied);

  await t.test("through its proxy", async () => {
    await proxied.advance(HOUR);
    const post = async () => (await client.fetch("/api/optional?q=a b&r='é'", { method: "POST", body: "tea" })).json();
    assert.deepEqual(await page.evaluate(post), [subject, "tea"]);
    assert.equal(await page.evaluate(async () => (await client.fetch("/api/echo/a b/é%2F")).status), 200);
    const listen = (url) => new Promise((resolve) => Object.assign(new WebSocket(url), { onmessage: ({ data }) => resolve(data), onerror: () => resolve("refused") }));
    assert.equal(await page.evaluate(listen, await call(page, "signURL", `ws://${vite.host}/api/socket`)), subject);
  });

  await t.test("with axios", async () => {
    await proxied.advance(HOUR);
    await proxied.counts();
    const postJSON = async () => (await api.post("/api/optional", { item: "thé" }, { params: { tags: ["a b", "é"] } })).data;
    assert.deepEqual(await page.evaluate(postJSON), [subject, '{"item":"thé"}']);
    assert.equal((await proxied.counts()).renewal, 1);
    const postForm = async () => (await api.postForm("/api/echo/", { file: new File(["tea"], "a.txt") })).data;
    assert.deepEqual(await page.evaluate(postForm), { type: "multipart", file: "a.txt:3" });
    assert.equal(await page.evaluate(() => api.get("/api/own401").catch((error) => error.response.status)), 401);
    await call(page, "logout");
    assert.equal(await page.evaluate(() => api.get("/api/me").catch((error) => error.code)), "login_required");
  });
});

test("Swagger UI", async (t) => {
  const [server, profile] = [await startServer(), await newProfile(t)];
  const page = await open(t, profile, `${server.url}/recipes/swagger/`);
  const tryOut = async (operation) => {
    const block = page.locator(`[id$="-${operation}"]`);
    await block.locator(".opblock-summary-control").click();
    await block.getByRole("button", { name: "Try it out" }).click();
    return block;
  };
  const execute = (block) => block.getByRole("button", { name: "Execute" }).click();
  const shows = (block, text) => block.locator(".live-responses-table").getByText(text).first().waitFor();

  const keys = await tryOut("listKeys");

  // The page has loaded its file with nobody logged in. Now its user logs in, in another tab.
  const app = await openTab(profile, server);
  await logIn(app, server);
  await server.advance(HOUR);
  await execute(keys);
  await shows(keys, (await call(app, "status")).device.keyId);

  const change = await tryOut("changePassword");
  await change.locator("textarea").fill(JSON.stringify({ password: PASSWORD, new_password: "battery staple" }));
  await execute(change);
  await shows(change, /^204/);
  assert.equal(await call(app, "login", "battery staple"), undefined);
});
