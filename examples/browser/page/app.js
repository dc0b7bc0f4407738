import { Client, isLoginTooOld } from "/otjwt/otjwt.js";
import { askAgain, stopAsking } from "./ask-again.js";
import { clearDevices, showDevices } from "./devices.js";
import { byId } from "./dom.js";
import { overheard, watchedFetch } from "./traffic.js";

const client = new Client({ fetch: watchedFetch, onEvent: (event) => report(event === "login" || event === "logout" ? startOver : render) });

const input = (/** @type {string} */ id) => byId(id, HTMLInputElement);
const show = (/** @type {string} */ id, /** @type {boolean} */ shown) => (byId(id, HTMLElement).hidden = !shown);
const problem = byId("problem", HTMLElement);
const secret = byId("secret", HTMLOutputElement);
const qr = byId("qr", HTMLImageElement);
/** Counts logins and logouts, so that a late answer can see that it is the last user's. */
let turn = 0;

async function render() {
  const { loggedIn, device } = await client.status();
  for (const who of document.querySelectorAll(".who")) who.textContent = device?.username ?? "";
  show("enroll", !device);
  show("add-device", !device);
  show("login", device !== null && !loggedIn);
  for (const id of ["calls", "vault", "attacks", "devices"]) show(id, loggedIn);
  if (!loggedIn) input("repeat").checked = false;
  return loggedIn;
}

/** Nothing of one login may stay on the page for the next. */
async function startOver() {
  turn++;
  stopAsking();
  clearDevices();
  removeQRCode();
  secret.value = "";
  if (await render()) await listDevices();
}

function listDevices() {
  return showDevices(client, ({ sessionId, current }) =>
    act(async () => {
      await client.endSession(sessionId); // for the current one, a logout
      if (!current) await listDevices();
    }),
  );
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

/** @param {() => Promise<unknown>} action what the user has asked for */
function act(action) {
  problem.textContent = "";
  report(action);
}

/** @param {string} id a button or a form @param {() => Promise<unknown>} action */
function on(id, action) {
  const element = byId(id, HTMLElement);
  const form = element instanceof HTMLFormElement ? element : undefined;
  element.addEventListener(form ? "submit" : "click", (event) => {
    event.preventDefault();
    act(async () => {
      await action();
      form?.reset(); // or the password would stay in its field
    });
  });
}

on("enroll", async () => {
  const { qrCode } = await client.register({ username: input("username").value, password: input("new-password").value, label: input("label").value });
  qr.src = qrCode;
  show("authenticator", true);
});
on("add-device", () =>
  client.addDevice({
    username: input("account").value, password: input("account-password").value, code: input("code").value, label: input("new-label").value,
  }),
);
on("login", () => client.login(input("password").value));
on("forget", async () => {
  if (confirm("Delete this device's key? Getting another takes an authenticator code.")) await client.forgetDevice().then(removeQRCode);
});
on("logout", () => client.logout());
on("me", () => client.fetch("/api/me"));
on("echo", () => client.fetch("/api/echo", { method: "POST", body: input("text").value }));

on("refresh", listDevices);
on("end-others", () => client.endOtherSessions().then(listDevices));
on("reveal", async () => {
  const mine = turn;
  secret.value = "";
  let response = await client.fetch("/api/sensitive");
  if (isLoginTooOld(response)) {
    if (mine !== turn || !(await askAgain(client))) return;
    response = await client.fetch("/api/sensitive");
  }
  if (!response.ok) throw new Error(`The server answered ${response.status}.`);
  /** @type {{secret: string}} */
  const answer = await response.json();
  if (mine === turn) secret.value = answer.secret;
});

on("replay", async () => {
  await client.fetch("/api/me");
  await watchedFetch("/api/me", { headers: { Authorization: overheard.authorization } }, "replay");
});
on("steal", async () => {
  if (!overheard.jwt0) await client.renew(); // this tab has not seen a grant yet
  await watchedFetch("/api/me", { headers: { Authorization: `OTJWT ${overheard.jwt0}` } }, "stolen JWT⁰");
});

setInterval(() => input("repeat").checked && report(() => client.fetch("/api/me")), 2000);
report(startOver);
