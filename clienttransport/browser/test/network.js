// A client in Node, with a network that a test can step into.

import { Client } from "../otjwt.js";
import { ACCOUNT, gate, PASSWORD, startServer } from "./support.js";

/** Returns a client that has logged in. Setting network.route steps in. */
export async function setUp(serverOptions, clientOptions) {
  const server = await startServer(serverOptions);
  const sent = [];
  const network = { route: (path, send) => send() };
  const client = new Client({
    baseURL: server.url,
    ...clientOptions,
    fetch(url, init) {
      const path = new URL(url).pathname;
      sent.push({ path, authorization: new Headers(init?.headers).get("Authorization") });
      return network.route(path, () => fetch(url, init));
    },
  });
  await client.register(ACCOUNT);
  await client.login(PASSWORD);
  await server.counts();
  sent.length = 0;
  return { server, client, sent, network };
}

/** Holds back the first answer from path. */
export function holdAnswer(network, heldPath) {
  const [arrived, released] = [gate(), gate()];
  network.route = async (path, send) => {
    if (path !== heldPath) return send();
    network.route = (_, send) => send();
    const response = await send();
    arrived.open();
    await released;
    return response;
  };
  return { arrived, release: released.open };
}

export function moveClock(t, ms) {
  const { now } = Date;
  t.mock.method(Date, "now", () => now() + ms);
}

export const statusOf = async (call) => (await call).status;
