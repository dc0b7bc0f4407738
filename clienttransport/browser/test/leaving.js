import { Client } from "/otjwt/otjwt.js";

const client = new Client();

self.addEventListener("message", (event) => {
  event.waitUntil(client.fetch("/api/drafts", { method: "POST", body: event.data }));
});
