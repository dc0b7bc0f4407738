// The store that tabs share. Every later release must open what this one writes, and a
// change needs a new VERSION. A higher version or a damaged record is refused and left
// alone.
//
// A record is a State (see store.js), under the endpoints' URL, "#" and the name option:
// https://api.example.com/auth#. Its members:
//
//   - device: null or {id, key, username}. id is the key_id.
//   - session: null or {id, key, token, mode, issued, expires, offset, opened?, pause?,
//     confirmations?}. id is local, and token is the login token. issued and expires are
//     Unix ms on the server's clock, and offset is that clock less the browser's. pause is
//     {until, code, status} of a refused renewal. By the count in confirmations, a tab in
//     hotp mode sees that its own token is outdated.
//   - logouts: a count. closed: optional; a call that began earlier does not go out
//     unsigned.
//
// opened, until and closed are Unix ms on the browser's clock. Each key is a
// non-extractable HMAC-SHA256 CryptoKey. Tabs take turns and tell each other through a Web
// Lock and a BroadcastChannel, both named "otjwt", a space and the record's key.

import { OTJWTError } from "./errors.js";
import { isMessage, isMode, isTime } from "./messages.js";
import { EMPTY } from "./store.js";

/** @import { ClientEvent } from "./otjwt.js" */
/** @import { State, Store } from "./store.js" */

const DATABASE = "otjwt";
const VERSION = 1;
const TABLE = "state";

/** @param {string} slot @param {(event: ClientEvent) => void} onEvent @returns {Store} */
export function indexedDBStore(slot, onEvent) {
  // Falling back to memory would lose a device key at the next reload.
  if (!globalThis.indexedDB || !globalThis.navigator?.locks) {
    throw new OTJWTError("unsupported", 'IndexedDB or Web Locks is missing: storage: "memory" works without them');
  }
  const name = `${DATABASE} ${slot}`;
  const channel = new BroadcastChannel(name);
  channel.onmessage = (/** @type {MessageEvent<ClientEvent>} */ { data }) => onEvent(data);
  return {
    read: () => transact(slot),
    update: (change) => transact(slot, change),
    exclusively: async (signal, task) => await navigator.locks.request(name, { signal }, task),
    announce(event) {
      channel.postMessage(event);
      onEvent(event);
    },
  };
}

/** @type {Promise<IDBDatabase> | undefined} */
let connection;

/** @returns {Promise<IDBDatabase>} */
function connect() {
  return new Promise((resolve, reject) => {
    const request = indexedDB.open(DATABASE, VERSION);
    request.onupgradeneeded = () => request.result.createObjectStore(TABLE);
    request.onerror = () => reject(request.error);
    request.onsuccess = () => {
      const database = request.result;
      // An open connection would block a newer release in another tab.
      database.onversionchange = database.onclose = () => {
        database.close();
        connection = undefined;
      };
      resolve(database);
    };
  });
}

/** @param {string} slot @param {(state: State) => State} [change] */
async function transact(slot, change) {
  try {
    const database = await (connection ??= connect().catch((/** @type {unknown} */ error) => {
      connection = undefined;
      throw error;
    }));
    // Strict, because a changed key must be on disk before the server forgets the old one.
    return await run(database.transaction(TABLE, change ? "readwrite" : "readonly", { durability: "strict" }), slot, change);
  } catch (cause) {
    if (cause instanceof OTJWTError) throw cause;
    if (cause instanceof DOMException && cause.name === "VersionError") {
      throw new OTJWTError("storage_too_new", "a newer release of this client has written the saved keys: reload the page", { cause });
    }
    throw new OTJWTError("storage_failed", `IndexedDB failed (${cause})`, { cause });
  }
}

/**
 * @param {IDBTransaction} transaction @param {string} slot @param {((state: State) => State) | undefined} change
 * @returns {Promise<State>}
 */
function run(transaction, slot, change) {
  return new Promise((resolve, reject) => {
    const table = transaction.objectStore(TABLE);
    /** @type {IDBRequest<unknown>} */
    const request = table.get(slot);
    transaction.onabort = () => reject(transaction.error);
    request.onsuccess = () => {
      try {
        const before = request.result === undefined ? EMPTY : request.result;
        // Read as empty, a damaged record would let a new key overwrite the old.
        if (!isState(before)) throw new OTJWTError("storage_failed", "the saved record is damaged: clear this site's data");
        if (change) table.put(change(before), slot);
        transaction.oncomplete = () => resolve(before);
      } catch (error) {
        reject(error);
        transaction.abort();
      }
    };
  });
}

/** @param {unknown} value @returns {value is State} */
function isState(value) {
  if (!isMessage(value) || !Number.isInteger(value.logouts)) return false;
  const { device, session } = value;
  const deviceFits = device === null || (isKeyed(device) && typeof device.username === "string");
  const sessionFits =
    session === null ||
    (isKeyed(session) && typeof session.token === "string" && isMode(session.mode) &&
      isTime(session.issued) && isTime(session.expires) && Number.isFinite(session.offset));
  return deviceFits && sessionFits;
}

/** @param {unknown} value @returns {value is Record<string, unknown>} */
function isKeyed(value) {
  return isMessage(value) && typeof value.id === "string" && value.key instanceof CryptoKey;
}
