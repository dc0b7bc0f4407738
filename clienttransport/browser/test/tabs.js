// Tabs of a browser that each have a client.

import assert from "node:assert/strict";
import { newProfile } from "./browser.js";
import { ACCOUNT, PASSWORD, startServer } from "./support.js";

/** Runs in the page: makes a client, and the globals that the tests use. */
async function install(options) {
  const { Client } = await import("/otjwt/otjwt.js");
  const [sent, events] = [[], []];
  const client = new Client({
    ...options,
    onEvent: (event) => events.push(event),
    fetch(url, init) {
      sent.push({ authorization: new Headers(init?.headers).get("Authorization") });
      return fetch(url, init);
    },
  });
  const result = (request) =>
    new Promise((resolve, reject) => Object.assign(request, { onsuccess: () => resolve(request.result), onerror: () => reject(request.error) }));
  /** Uses the saved state as any script in the page could. */
  const withTable = async (use, version) => {
    const database = await result(indexedDB.open("otjwt", version));
    return result(use(database.transaction("state", "readwrite").objectStore("state"))).finally(() => database.close());
  };
  const slot = `${options?.baseURL ?? location.origin}/auth#`;
  Object.assign(globalThis, { client, sent, events, withTable, slot, saved: () => withTable((table) => table.get(slot)) });
}

export async function openTab(profile, site, options) {
  const page = await profile.newPage();
  await page.goto(site.url);
  await page.evaluate(install, options);
  return page;
}

export async function reload(page) {
  await page.reload();
  await page.evaluate(install);
}

/** Calls a method of the page's client. A failure comes back as its code. */
export function call(page, method, argument) {
  return page.evaluate(([method, argument]) => client[method](argument).catch((error) => error.code ?? String(error)), [method, argument]);
}

/** Returns the subject, or the code of the refusal or failure. */
export function whoAmI(page, origin = "", init = { method: "POST" }) {
  const ask = ([url, init]) => client.fetch(url, init).then((r) => r.json()).then((answer) => answer.error ?? answer, (error) => error.code ?? String(error));
  return page.evaluate(ask, [`${origin}/api/me`, init]);
}

export async function logIn(page, server) {
  const { subject } = await call(page, "register", ACCOUNT);
  assert.equal(await call(page, "login", PASSWORD), undefined);
  await server.counts();
  return subject;
}

export async function setUp(t, options) {
  const [server, profile] = [await startServer(options), await newProfile(t)];
  const page = await openTab(profile, server);
  return { server, profile, page, subject: await logIn(page, server) };
}

/** Sets the clock of a profile's pages, those to come included. */
export async function shiftClock(profile, ms) {
  const shift = (ms) => {
    const { now } = Date;
    Date.now = () => now() + ms;
  };
  await profile.addInitScript(shift, ms);
  for (const page of profile.pages()) await page.evaluate(shift, ms);
}
