import { Client } from "/otjwt/otjwt.js";
import { byId } from "./dom.js";
import { overheard, watchedFetch } from "./traffic.js";

const client = new Client({ fetch: watchedFetch, onEvent: () => report(render) });

const input = (/** @type {string} */ id) => byId(id, HTMLInputElement);
const show = (/** @type {string} */ id, /** @type {boolean} */ shown) => (byId(id, HTMLElement).hidden = !shown);
const problem = byId("problem", HTMLElement);
const qr = byId("qr", HTMLImageElement);

async function render() {
  const { loggedIn, device } = await client.status();
  for (const who of document.querySelectorAll(".who")) who.textContent = device?.username ?? "";
  show("enroll", !device);
  show("add-device", !device);
  show("login", device !== null && !loggedIn);
  show("calls", loggedIn);
  show("attacks", loggedIn);
  if (!loggedIn) input("repeat").checked = false;
}

/** The QR code is a secret, so it leaves the page rather than just hide. */
function removeQRCode() {
  qr.removeAttribute("src");
  show("authenticator", false);
}

/** @param {() => Promise<unknown>} action */
async function report(action) {
  try {
    await action();
  } catch (error) {
    problem.textContent = error instanceof Error ? error.message : String(error);
  }
}

/** @param {string} id a button or a form @param {() => Promise<unknown>} action */
function on(id, action) {
  const element = byId(id, HTMLElement);
  const form = element instanceof HTMLFormElement ? element : undefined;
  element.addEventListener(form ? "submit" : "click", (event) => {
    event.preventDefault();
    problem.textContent = "";
    report(async () => {
      await action();
      form?.reset(); // or the password would stay in its field
    });
  });
}

on("enroll", async () => {
  const { qrCode } = await client.register({ username: input("username").value, password: input("new-password").value });
  qr.src = qrCode;
  show("authenticator", true);
});
on("add-device", () =>
  client.addDevice({ username: input("account").value, password: input("account-password").value, code: input("code").value }),
);
on("login", () => client.login(input("password").value).then(removeQRCode));
on("forget", async () => {
  if (confirm("Delete this device's key? Getting another takes an authenticator code.")) await client.forgetDevice().then(removeQRCode);
});
on("logout", () => client.logout());
on("me", () => client.fetch("/api/me"));
on("echo", () => client.fetch("/api/echo", { method: "POST", body: input("text").value }));

on("replay", async () => {
  await client.fetch("/api/me");
  await watchedFetch("/api/me", { headers: { Authorization: overheard.authorization } }, "replay");
});
on("steal", async () => {
  if (!overheard.jwt0) await client.renew(); // this tab has not seen a grant yet
  await watchedFetch("/api/me", { headers: { Authorization: `OTJWT ${overheard.jwt0}` } }, "stolen JWT⁰");
});

setInterval(() => input("repeat").checked && report(() => client.fetch("/api/me")), 2000);
report(render);
