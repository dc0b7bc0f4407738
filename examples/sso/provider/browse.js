// Drives the application's page in Chromium for TestPageInChromium, and prints
// what it saw as JSON.
//
//	node browse.js CHROMIUM ORIGIN USER

import { chromium } from "playwright-core";

const [executablePath, origin, user] = process.argv.slice(2);
if (!executablePath || !origin || !user) throw new Error("usage: node browse.js CHROMIUM ORIGIN USER");

const browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
try {
  const context = await browser.newContext();
  context.setDefaultTimeout(120_000);
  const page = await context.newPage();
  /** @type {{results: string[], urls: string[], sessionCookies: string[], errors: string[]}} */
  const seen = { results: [], urls: [], sessionCookies: [], errors: [] };
  page.on("request", (request) => seen.urls.push(request.url()));
  page.on("pageerror", (error) => seen.errors.push(error.message));
  page.on("console", (message) => {
    if (/Content Security Policy|Trusted/i.test(message.text())) seen.errors.push(message.text());
  });

  /** Waits for the page to say something new. */
  const record = async () => {
    const last = seen.results.at(-1);
    const result = page.locator("#result:not(:empty)").filter(last ? { hasNotText: last } : {});
    seen.results.push((await result.textContent()) ?? "");
  };
  for (const protocol of ["OIDC", "SAML"]) {
    for (const name of ["Renew", "Log out"]) {
      await context.clearCookies({ name: /^_session/ }); // or the provider would not ask again
      await page.goto(origin);
      await page.getByRole("link", { name: protocol }).click();
      await page.getByLabel("user name").fill(user);
      await page.getByRole("button", { name: "Sign in" }).click();
      if (protocol === "SAML") await page.getByRole("button", { name: "Continue" }).click();
      await record();
      seen.sessionCookies.push(...(await context.cookies(origin)).map(({ value }) => value));
      await page.getByRole("button", { name }).click();
      await record();
    }
  }

  // The provider does not say when this login was, so it is too old at once.
  const press = (/** @type {string} */ name) => page.getByRole("button", { name, exact: true }).click();
  const signIn = async () => {
    await page.getByLabel("user name").fill(user);
    await press("Sign in");
    await record();
  };
  await context.clearCookies({ name: /^_session/ });
  await page.getByRole("link", { name: "OIDC" }).click();
  await signIn();
  await press("Do something sensitive");
  await record();
  await press("Sign in again");
  await signIn();
  await press("Do something sensitive");
  await record();
  console.log(JSON.stringify(seen));
} finally {
  await browser.close();
}
