// A confirmation counts in every tab.

import assert from "node:assert/strict";
import { test } from "node:test";
import { gate, HOUR, MODES, PASSWORD, until } from "./support.js";
import { call, openTab, reload, setUp, whoAmI } from "./tabs.js";

const sensitive = (page) => page.evaluate(() => client.fetch("/api/sensitive").then(({ status }) => status));
const WAYS = {
  password: (page) => call(page, "confirm", { password: PASSWORD }),
  grant: async (page) => call(page, "confirmWithGrant", await page.evaluate(() => client.fetch("/api/confirm").then((response) => response.json()))),
};

for (const mode of MODES) {
  test(`${mode}: every tab goes on with a confirmation`, async (t) => {
    const { server, profile, page } = await setUp(t, { mode, sessions: true });
    const other = await openTab(profile, server);
    const both = async () => [await sensitive(other), await sensitive(page)];
    const age = async () => {
      await server.advance(HOUR);
      assert.deepEqual(await both(), [401, 401]);
    };

    for (const [way, confirm] of Object.entries(WAYS)) {
      await t.test(`by ${way}, also after a reload`, async () => {
        await age();
        assert.equal(await confirm(page), undefined);
        assert.deepEqual(await both(), [200, 200]);
        await reload(page);
        assert.equal(await call(other, "renew"), undefined);
        assert.deepEqual(await both(), [200, 200]);
        assert.equal((await server.counts())["refused token_replayed"], undefined);
      });

      await t.test(`by ${way}, though another tab's earlier renewal is answered later`, async () => {
        await age();
        const [asked, released] = [gate(), gate()];
        await other.route("**/auth/renew", (route) => (asked.open(), released.then(() => route.continue())), { times: 1 });
        const renewing = call(other, "renew");
        await asked;
        let settled = false;
        const confirming = confirm(page).finally(() => (settled = true));
        await until(async () => settled || (await page.evaluate(() => navigator.locks.query())).pending.length > 0);
        released.open();
        assert.deepEqual([await renewing, await confirming], [undefined, undefined]);
        assert.deepEqual(await both(), [200, 200]);
      });
    }
  });
}

test("ending one's own session logs every tab out, but never the next user", async (t) => {
  const { server, profile, page } = await setUp(t, { sessions: true });
  const other = await openTab(profile, server);
  const ownId = async () => (await call(page, "listSessions")).find(({ current }) => current).sessionId;
  assert.equal(await call(page, "endSession", await ownId()), undefined);
  await other.waitForFunction(() => events.includes("logout"));
  assert.equal(await whoAmI(other), "login_required");

  await call(page, "loginWithGrant", await server.issue("grace"));
  const next = await other.evaluate(() => saved().then(({ session }) => session.token));
  await call(page, "login", PASSWORD);
  const outcome = await page.evaluate(async ([id, token]) => {
    // IndexedDB keeps the order, so this write falls between the client's read and its own write.
    const [state, opening] = [await saved(), indexedDB.open("otjwt")];
    await new Promise((resolve) => (opening.onsuccess = resolve));
    const { get } = IDBObjectStore.prototype;
    IDBObjectStore.prototype.get = function (key) {
      IDBObjectStore.prototype.get = get;
      opening.result.transaction("state", "readwrite").objectStore("state").put({ ...state, session: { ...state.session, id: "next", token } }, slot);
      return get.call(this, key);
    };
    return client.endSession(id).catch((error) => error.code);
  }, [await ownId(), next]);
  assert.equal(outcome, "session_changed");
  assert.equal((await call(page, "status")).loggedIn, true);
});
