// The manual's pages, against the tutorial's server. tutorial_test.go runs this.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { newProfile } from "../../../../clienttransport/browser/test/chromium.js";

const { API: api, ELSEWHERE: elsewhere } = process.env;

function snippet(page, start) {
  const blocks = readFileSync(new URL(`../../../../docs/${page}`, import.meta.url), "utf8").replaceAll("\r\n", "\n").split("```js\n");
  return blocks.find((block) => block.startsWith(start)).split("```")[0].replaceAll("http://localhost:8080", api);
}

const shows = (page, text) => page.locator("output", { hasText: text }).waitFor();

async function logIn(t, options) {
  const page = await (await newProfile(t, options)).newPage();
  await page.goto(api);
  await shows(page, "login_required");
  for (const [password, text] of [["wrong", "login failed"], ["correct horse", "hello, alice"]]) {
    await page.fill("input", password);
    await page.click("button");
    await shows(page, text);
  }
  return page;
}

test("the tutorial's page logs in with a cookie, and stays logged in", async (t) => {
  const page = await logIn(t);
  await page.reload();
  await shows(page, "hello, alice");
  assert.deepEqual((await page.context().cookies()).map((cookie) => cookie.httpOnly), [true]);
});

test("a page signs out another device", async (t) => {
  const [page, phone] = [await logIn(t), await logIn(t, { userAgent: "<b>phone</b>" })];
  await page.evaluate(`(async () => {
    const client = new (await import("/otjwt/otjwt.js")).Client();
    ${snippet("sessions.md", "for (const session")}
  })()`);
  const button = page.getByRole("button", { name: "<b>phone</b>" });
  await button.click();
  await button.waitFor({ state: "detached" });
  await phone.reload();
  await shows(phone, "login_required");
  await page.reload();
  await shows(page, "hello, alice");
});

test("a page confirms with the application's own login", async (t) => {
  const page = await logIn(t);
  const loginTimeAfter = (password) => page.evaluate(`(async (password) => {
    const client = new (await import("/otjwt/otjwt.js")).Client();
    ${snippet("sessions.md", "const answer")}
    return (await client.fetch("/when")).json();
  })(${JSON.stringify(password)})`);
  const first = await loginTimeAfter("wrong");
  assert.equal(await loginTimeAfter("wrong"), first);
  assert.ok((await loginTimeAfter("correct horse")) > first);
});

test("a page on another port logs in", async (t) => {
  const page = await (await newProfile(t)).newPage();
  await page.goto(elsewhere);
  const answer = await page.evaluate(`(async () => {
    const { Client } = await import("/otjwt.js");
    const form = Object.assign(document.createElement("form"), { innerHTML: '<input name="password" value="correct horse">' });
    ${snippet("browser.md", "const api")}
    return (await client.fetch(api + "/me")).text();
  })()`);
  assert.equal(answer, "hello, alice");
});
