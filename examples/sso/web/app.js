// Finishes a login that a provider has answered, then uses the session.

import { Client } from "/otjwt/otjwt.js";

const client = new Client();

/** @param {string} id */
function element(id) {
  const found = document.getElementById(id);
  if (!found) throw new Error(`the page has no #${id}`);
  return found;
}

/** @param {HTMLElement} answer */
async function finishLogin(answer) {
  const { finish = "", form } = answer.dataset;
  answer.remove();
  history.replaceState(null, "", "/"); // or a reload would post the answer again
  const response = await fetch(finish, { method: "POST", body: new URLSearchParams(form), signal: AbortSignal.timeout(30_000) });
  if (!response.ok) {
    /** @type {{error: string}} */
    const refusal = await response.json();
    throw new Error(`The login failed: ${refusal.error}`);
  }
  await client.loginWithGrant(await response.json());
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
element("renew").onclick = () => show(() => client.renew().then(() => "Renewed."));
element("logout").onclick = () => show(() => client.logout().then(() => "Logged out here, but not at the provider."));

await show(async () => {
  const answer = document.getElementById("answer");
  if (answer) await finishLogin(answer);
  return (await client.status()).loggedIn ? callAPI() : "Nobody is logged in.";
});
