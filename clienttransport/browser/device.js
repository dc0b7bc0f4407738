// The device key: getting one, logging in with it and changing it.

import { pageURL } from "./config.js";
import { checkLoginCookie } from "./cookie.js";
import { hasCode, problemOf } from "./endpoints.js";
import { OTJWTError } from "./errors.js";
import { readBytes, readKey, readKeyId, readLease } from "./messages.js";
import { loginProof, randomStream, successorKey } from "./signer.js";
import { withDeadline } from "./waiting.js";

/** @import { Clock } from "./clock.js" */
/** @import { Config } from "./config.js" */
/** @import { Endpoints } from "./endpoints.js" */
/** @import { Message } from "./messages.js" */
/** @import { Sessions } from "./sessions.js" */
/** @import { Device, State, Store } from "./store.js" */

/** @typedef {{config: Config, store: Store, clock: Clock, endpoints: Endpoints, sessions: Sessions}} Parts */

// The saved key, its successor, and what something else may have saved in between.
const MAX_LOGIN_KEYS = 4;

/** @param {State} state */
function deviceOf({ device }) {
  if (!device) throw new OTJWTError("no_key", "this device has no key: call register or addDevice first");
  return device;
}

/** @param {State} state */
function checkVacant({ device }) {
  if (device) throw new OTJWTError("key_exists", "this device already has a key: call forgetDevice first, or use another name");
}

/**
 * Gets a key from the server and saves it. Returns the server's answer.
 * @param {Parts} parts @param {"/register" | "/keys"} path @param {Message & {username: string}} json
 */
export function acquireKey({ store, endpoints }, path, json) {
  return withDeadline((signal) =>
    store.exclusively(signal, async () => {
      checkVacant(await store.read());
      const answer = await endpoints.call(path, { json, signal });
      const device = { id: readKeyId(answer), key: await readKey(answer), username: json.username };
      await store.update((state) => {
        checkVacant(state);
        return { ...state, device };
      });
      store.announce("device");
      return answer;
    }),
  );
}

/** @param {Parts} parts @param {string} password @param {AbortSignal} signal @param {() => Promise<void>} confirm fails after a logout */
export async function logIn(parts, password, signal, confirm) {
  let device = deviceOf(await parts.store.read());
  for (let tried = 1; ; tried++) {
    try {
      return await logInWith(parts, device, password, signal, confirm);
    } catch (error) {
      if (tried === MAX_LOGIN_KEYS || !hasCode(error, "rotate_key", "invalid_credentials")) throw error;
      if (error.code === "rotate_key") await saveSuccessor(parts.store, device, problemOf(error));
      const saved = deviceOf(await parts.store.read());
      if (saved.id === device.id) throw error;
      device = saved;
    }
  }
}

/** @param {Parts} parts @param {Device} device @param {string} password @param {AbortSignal} signal @param {() => Promise<void>} confirm */
async function logInWith({ config, clock, endpoints, sessions }, { id, key }, password, signal, confirm) {
  const attempt = async () => {
    const proof = await loginProof(key, config.home, id, { time: clock.now(), stream: randomStream(), counter: 0 });
    await confirm();
    return endpoints.call("/login", { json: { key_id: id, proof, password, cookie: config.cookie }, signal });
  };
  // A 429 may stand for a wrong password, and each repeat would use up a guess.
  const grant = await endpoints.persist(signal, attempt, [503]);
  const ticket = await sessions.begin(readLease(grant), key);
  if (config.cookie && config.home !== pageURL()?.origin) await checkLoginCookie(endpoints, ticket, signal);
  return ticket;
}

/**
 * The successor is saved before it is used, because its first login makes the
 * server forget the old key.
 * @param {Store} store @param {Device} old @param {Message} offer
 */
async function saveSuccessor(store, old, offer) {
  const device = { ...old, id: readKeyId(offer), key: await successorKey(old.key, readBytes(offer, "salt")) };
  await store.update((state) => (state.device?.id === old.id ? { ...state, device } : state));
}
