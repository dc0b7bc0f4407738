// examples/browser, used as a person would.

import assert from "node:assert/strict";
import { test } from "node:test";
import { addDevice, logIn, press, register, rows, visit } from "./example-page.js";
import { MINUTE, PASSWORD } from "./support.js";

test("the whole flow", async (t) => {
  const { page, faults } = await visit(t);
  const { subject, otpauth } = await register(page, "demo", "Laptop");
  assert.ok(await page.locator("#qr").evaluate((image) => image.decode().then(() => image.naturalWidth > 100)));
  await page.getByLabel("Password", { exact: true }).fill("not the password");
  await press(page, "Log in");
  await page.getByRole("alert").getByText("invalid_credentials").waitFor();
  await logIn(page);
  await page.locator("#qr:not([src])").waitFor({ state: "attached" });
  assert.deepEqual(await page.locator("[type=password]").evaluateAll((inputs) => inputs.map(({ value }) => value)), ["", "", "", ""]);

  await press(page, "Send text");
  await rows(page, "Hello").waitFor();
  // The server's clock cannot be moved here, so the page is made to think that its token is old.
  await page.evaluate((ms) => (Date.now = ((now) => () => now() + ms)(Date.now)), 16 * MINUTE);
  await press(page, "Who am I?");
  await rows(page, "renewed: new JWT⁰").waitFor();
  await rows(page, subject).waitFor();
  await press(page, "Replay a token");
  await rows(page, "token_replayed").waitFor();
  await press(page, "Use a stolen JWT⁰");
  await rows(page, "invalid_token").waitFor();
  const [stolen, replayed, second, first] = await page.locator("#traffic mark").allTextContents();
  assert.equal(replayed, second);
  assert.equal(new Set([stolen, second, first]).size, 3);
  if (process.env.OTJWT_SCREENSHOT) await page.screenshot({ path: process.env.OTJWT_SCREENSHOT });

  await page.reload();
  await press(page, "Log out");
  await page.getByRole("heading", { name: "Log in as demo" }).waitFor();

  const { page: phone } = await visit(t);
  await addDevice(phone, "Demo", otpauth);
  await logIn(phone);
  await press(phone, "Who am I?");
  await rows(phone, subject).waitFor();
  assert.deepEqual(faults, []);
});

test("a username with markup in it stays text", async (t) => {
  const { page, faults } = await visit(t);
  const markup = `<img/src=x/onerror="alert(1)"><u>eve</u>`;
  await register(page, markup);
  await logIn(page);
  await page.getByLabel("Text to send").fill(markup);
  await press(page, "Send text");
  assert.equal(await rows(page, "/api/echo").locator(".note").textContent(), markup);
  assert.equal(await page.locator("#calls h2").textContent(), `Logged in as ${markup}`);
  assert.equal(await page.locator("u, img:not(#qr)").count(), 0);
  assert.deepEqual(faults, []);
});

test("the content policy stops markup and inline script", async (t) => {
  const { page } = await visit(t);
  await assert.rejects(page.evaluate(() => (document.body.innerHTML = "<u>eve</u>")), /TrustedHTML/);
  await assert.rejects(page.addScriptTag({ content: "globalThis.ran = true" }), /TrustedScript|Content Security Policy/);
});
