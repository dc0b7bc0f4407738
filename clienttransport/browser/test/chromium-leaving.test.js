// The manual's recipe for a request that is made as a page goes away.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { until } from "./support.js";
import { openTab, setUp } from "./tabs.js";

const manual = readFileSync(new URL("../../../docs/browser.md", import.meta.url), "utf8");
const pageCode = manual.match(/```js\n(await navigator\.serviceWorker[^`]*)```/)[1];

test("the worker is the manual's", () => {
  assert.ok(manual.includes(readFileSync(new URL("leaving.js", import.meta.url), "utf8")));
});

/** As the browser does with a worker that has been idle. */
async function stopWorker(page) {
  const devtools = await page.context().newCDPSession(page);
  await devtools.send("ServiceWorker.enable");
  await devtools.send("ServiceWorker.stopAllWorkers");
  await devtools.detach();
}

for (const [how, leave] of [
  ["goes to another page", (page) => page.goto(`${page.url()}?next`)],
  ["goes to another site", (page) => page.goto(page.url().replace("127.0.0.1", "localhost"))],
  ["is reloaded", (page) => page.reload()],
  ["is closed", (page) => Promise.all([page.waitForEvent("close"), page.close({ runBeforeUnload: true })])],
]) {
  test(`a service worker sends the last request of a tab that ${how}`, async (t) => {
    const { server, profile, page: first } = await setUp(t);
    await first.close();
    for (const state of ["running", "stopped"]) {
      const page = await openTab(profile, server);
      await page.evaluate(`(async (draft) => { ${pageCode} })({ value: "${state}" })`);
      if (state === "stopped") await stopWorker(page);
      await leave(page);
      await until(async () => (await server.counts())[`draft ${state}`] === 1);
      await page.close();
    }
  });
}
