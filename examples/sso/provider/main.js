// Identity providers for the example and its tests. They believe any user name
// and ask for no password, so they listen on loopback only.
//
// Settings arrive as one line of JSON on stdin, which keeps secrets out of the
// process list. The process prints its URL, and ends when stdin closes.

import { once } from "node:events";
import { createServer } from "node:http";
import { createInterface } from "node:readline";
import { html, sendPage } from "./html.js";
import { openIdProvider } from "./openid.js";
import { samlProvider } from "./saml.js";

/**
 * @typedef {object} Settings
 * @property {string[]} clients OpenID client ids, which are SAML entity ids too
 * @property {string} clientSecret
 * @property {string} oidcCallback
 * @property {string} samlCallback
 * @property {string} samlKey PEM
 * @property {string} samlCertificate PEM
 */

// Both libraries warn of what a demo lacks by design.
const warn = console.warn;
console.warn = (/** @type {unknown[]} */ ...parts) => {
  if (!/in-memory adapter|SingleLogoutService/.test(String(parts[0]))) warn(...parts);
};

const input = createInterface({ input: process.stdin }).on("close", () => process.exit());
/** @type {Settings} */
const settings = await new Promise((resolve) => input.once("line", (line) => resolve(JSON.parse(line))));

const server = createServer().listen(0, "127.0.0.1");
await once(server, "listening");
const address = server.address();
if (address === null || typeof address === "string") throw new Error("the server has no port");
// To a browser, localhost and the application's 127.0.0.1 are different sites,
// as a real provider and application are.
const origin = `http://localhost:${address.port}`;

const openId = openIdProvider(origin, settings);
const saml = samlProvider(origin, settings);
server.on("request", async (req, res) => {
  try {
    const url = new URL(req.url ?? "/", origin);
    await (url.pathname.startsWith("/saml/") ? saml : openId)(req, res, url);
  } catch (error) {
    if (res.headersSent) res.destroy();
    else sendPage(res, "That did not work", html`<p>${String(error)}</p>`, 400);
  }
});
console.log(`listening on ${origin}`);
