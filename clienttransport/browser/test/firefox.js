// A stock Firefox, with as much of Playwright's interface as tabs.js needs.
// Playwright wants a build of its own, so this speaks WebDriver BiDi itself.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after } from "node:test";
import { outputOf } from "./programs.js";
import { setting } from "./support.js";

const PREFERENCES = {
  // No name resolves, and the services that call home are off.
  "network.dns.disabled": true,
  "network.trr.mode": 5,
  "network.proxy.type": 0,
  "network.captive-portal-service.enabled": false,
  "network.connectivity-service.enabled": false,
  "services.settings.server": "data:,#remote-settings-dummy/v1",
  "browser.region.network.url": "",
  "browser.newtabpage.enabled": false,
  "datareporting.healthreport.uploadEnabled": false,
  "datareporting.usage.uploadEnabled": false,
  "dom.push.connection.enabled": false,
  "media.gmp-manager.updateEnabled": false,
  // Under automation Firefox would relax the cookie rules that users have.
  "browser.contentblocking.category": "custom",
  "network.cookie.cookieBehavior": 5,
};

const home = mkdtempSync(join(tmpdir(), "otjwt-firefox-"));
writeFileSync(join(home, "user.js"), Object.entries(PREFERENCES).map(([name, value]) => `user_pref("${name}", ${JSON.stringify(value)});\n`).join(""));
const firefox = spawn(setting("OTJWT_FIREFOX"), ["--headless", "--no-remote", "--profile", home, "--remote-debugging-port=0"], {
  // With the last, Firefox stops rather than connect beyond loopback, and obeys services.settings.server.
  env: { ...process.env, HOME: home, MOZ_CRASHREPORTER_DISABLE: "1", MOZ_DISABLE_NONLOCAL_CONNECTIONS: "1" },
});
const exited = once(firefox, "close");
process.on("exit", () => firefox.kill("SIGKILL"));
after(async () => {
  firefox.kill("SIGKILL");
  await exited;
  rmSync(home, { recursive: true, maxRetries: 10 });
});

const [, address] = await outputOf(firefox, /WebDriver BiDi listening on (\S+)\n/);
const socket = new WebSocket(`${address}/session`);
const waiting = [];
socket.onmessage = ({ data }) => {
  const message = JSON.parse(data);
  waiting[message.id]?.(message);
};
await once(socket, "open");

async function command(method, params) {
  const answered = new Promise((resolve) => socket.send(JSON.stringify({ id: waiting.push(resolve) - 1, method, params })));
  const { type, message, result } = await Promise.race([answered, exited.then(() => ({ message: "Firefox has ended" }))]);
  if (type !== "success") throw new Error(`${method}: ${message}`);
  return result;
}

await command("session.new", { capabilities: { alwaysMatch: { acceptInsecureCerts: true } } });

async function newPage(userContext) {
  const { context } = await command("browsingContext.create", { type: "tab", userContext });
  return {
    goto: (url) => command("browsingContext.navigate", { context, url, wait: "complete" }),
    reload: () => command("browsingContext.reload", { context, wait: "complete" }),
    /** Argument and result travel as JSON. */
    async evaluate(run, argument) {
      const expression = `(async () => JSON.stringify({ value: await (${run})(${JSON.stringify(argument)}) }))()`;
      const { result, exceptionDetails } = await command("script.evaluate", { expression, target: { context }, awaitPromise: true });
      if (exceptionDetails) throw new Error(exceptionDetails.text);
      return JSON.parse(result.value).value;
    },
  };
}

/** A profile has cookies and storage of its own, which its tabs share. */
export async function newProfile(t) {
  const { userContext } = await command("browser.createUserContext", {});
  t.after(() => command("browser.removeUserContext", { userContext }));
  const partition = { type: "storageKey", userContext };
  return {
    newPage: () => newPage(userContext),
    cookies: async () => (await command("storage.getCookies", { partition })).cookies,
    clearCookies: () => command("storage.deleteCookies", { partition }),
  };
}
