import { after } from "node:test";
import { chromium } from "playwright-core";
import { setting } from "./support.js";

const browser = await chromium.launch({
  executablePath: setting("OTJWT_CHROMIUM"),
  args: [
    // Nothing but loopback can be reached, by the pages or by Chromium itself.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost, EXCLUDE *.localhost",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--disable-gpu",
    "--no-first-run",
  ],
});
after(() => browser.close());

/** A profile has cookies and storage of its own, which its tabs share. */
export async function newProfile(t, options) {
  const profile = await browser.newContext({ ignoreHTTPSErrors: true, ...options });
  profile.setDefaultTimeout(60_000);
  t.after(() => profile.close());
  return profile;
}
