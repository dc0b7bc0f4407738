// Finishes a login or confirmation that a provider has answered, then uses the session.

import { Client, isLoginTooOld } from "/otjwt/otjwt.js";

const client = new Client();

/** @param {string} id */
function element(id) {
  const found = document.getElementById(id);
  if (!found) throw new Error(`the page has no #${id}`);
  return found;
}

/** @param {Response} response @param {string} what */
async function checked(response, what) {
  if (response.ok) return response;
  /** @type {{error: string}} */
  const refusal = await response.json();
  throw new Error(`The ${what} failed: ${refusal.error}`);
}

/** @param {HTMLElement} answer */
async function finish(answer) {
  const { finish: route = "", form } = answer.dataset;
  answer.remove();
  history.replaceState(null, "", "/"); // or a reload would post the answer again
  const post = { method: "POST", body: new URLSearchParams(form), signal: AbortSignal.timeout(30_000) };
  if (post.body.get("state")?.startsWith("confirm.")) {
    const response = await checked(await client.fetch("/login/oidc/confirm/finish", post), "confirmation");
    await client.confirmWithGrant(await response.json());
    return "Confirmed. Now try again.";
  }
  const response = await checked(await fetch(route, post), "login");
  await client.loginWithGrant(await response.json());
  return callAPI();
}

async function doSensitive() {
  const response = await client.fetch("/api/sensitive");
  element("confirm").hidden = !isLoginTooOld(response);
  if (isLoginTooOld(response)) return "That needs a recent login.";
  await checked(response, "call");
  return "Done: your login is recent.";
}

/** A link cannot be signed, so the page asks where to go. */
async function startConfirmation() {
  const response = await checked(await client.fetch("/login/oidc/confirm", { method: "POST" }), "confirmation");
  /** @type {{url: string}} */
  const { url } = await response.json();
  location.assign(url);
  return "";
}

async function callAPI() {
  const response = await client.fetch("/api/me");
  if (!response.ok) throw new Error(`The API answered ${response.status}`);
  /** @type {{subject: string}} */
  const me = await response.json();
  return `A signed call says that you are ${me.subject}`;
}

/** @param {() => Promise<string>} action */
async function show(action) {
  const text = await action().catch((/** @type {Error} */ error) => error.message);
  element("session").hidden = !(await client.status()).loggedIn;
  element("result").textContent = text;
}

element("call").onclick = () => show(callAPI);
element("sensitive").onclick = () => show(doSensitive);
element("confirm").onclick = () => show(startConfirmation);
element("renew").onclick = () => show(() => client.renew().then(() => "Renewed."));
element("logout").onclick = () => show(() => client.logout().then(() => "Logged out here, but not at the provider."));

await show(async () => {
  const answer = document.getElementById("answer");
  if (answer) return finish(answer);
  return (await client.status()).loggedIn ? callAPI() : "Nobody is logged in.";
});
