// The list of sessions. Whoever holds one chooses its label and user agent, so both stay text.

import { byId, make } from "./dom.js";

/** @import { Client, SessionInfo } from "/otjwt/otjwt.js" */

const list = byId("sessions", HTMLUListElement);
const when = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });
/** Lets an answer see that it is out of date. */
let turn = 0;

export function clearDevices() {
  turn++;
  list.replaceChildren();
}

/** @param {Client} client @param {(session: SessionInfo) => void} signOut */
export async function showDevices(client, signOut) {
  const mine = ++turn;
  const sessions = await client.listSessions();
  if (mine !== turn) return;
  list.replaceChildren(...sessions.map((session) => row(session, signOut)));
  byId("end-others", HTMLButtonElement).disabled = sessions.length < 2;
}

/** @param {SessionInfo} session @param {(session: SessionInfo) => void} signOut */
function row(session, signOut) {
  const { label, current, address, userAgent, created, renewed } = session;
  const name = label || "Unnamed device";
  const title = make("div", "summary", make("b", "", make("bdi", "name", name)));
  if (current) title.append(make("span", "label", "this device"));
  const facts = [address, `logged in ${when.format(created)}`, renewed && `renewed ${when.format(renewed)}`];
  const button = make("button", "", "Sign out");
  button.ariaLabel = `Sign out ${name}`;
  button.onclick = () => signOut(session);
  return make("li", "", title, button, make("p", "", facts.filter(Boolean).join(" · ")), make("p", "", make("bdi", "agent", userAgent)));
}
