// The dialog that asks for the password again.

import { OTJWTError } from "/otjwt/otjwt.js";
import { byId } from "./dom.js";

/** @import { Client } from "/otjwt/otjwt.js" */

const dialog = byId("again", HTMLDialogElement);
const form = byId("again-form", HTMLFormElement);
const password = byId("again-password", HTMLInputElement);
const problem = byId("again-problem", HTMLElement);

export function stopAsking() {
  dialog.close();
}

byId("again-cancel", HTMLButtonElement).onclick = stopAsking;

/**
 * Asks until the user has confirmed or given up, and tells which.
 * @param {Client} client
 * @returns {Promise<boolean>}
 */
export function askAgain(client) {
  problem.textContent = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      form.reset();
      resolve(false);
    };
    form.onsubmit = async (event) => {
      event.preventDefault();
      const confirming = client.confirm({ password: password.value });
      form.reset(); // so that a second click cannot spend another guess
      try {
        await confirming;
        resolve(true);
        stopAsking();
      } catch (error) {
        const wrong = error instanceof OTJWTError && error.code === "invalid_credentials";
        problem.textContent = wrong ? "That is not your password." : String(error);
        password.focus();
      }
    };
  });
}
