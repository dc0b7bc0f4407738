// The manual's upload recipe with each kind of body, for Chromium and Firefox alike.

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { MINUTE, signatureOf, startServer } from "./support.js";

/** Runs in the page. */
async function send(kind) {
  const { upload } = await import("/recipes/upload.js");
  const large = new Blob(["x".repeat(2 ** 20 + 1)]);
  const form = (file) => {
    const data = new FormData();
    data.append("file", file, "a.txt");
    return data;
  };
  const body = { none: null, string: "thé", Blob: new Blob(["tea"], { type: "text/x-tea" }), FormData: form(new Blob(["tea"])), "large Blob": large, "large FormData": form(large) }[kind];
  let authorization, loaded = 0;
  const watched = { sign: (...request) => client.sign(...request).then((signed) => ((authorization = signed.headers.get("Authorization")), signed)) };
  const xhr = await upload(watched, "/api/echo/a b/é?q='é'#part", body, (event) => (loaded = event.loaded));
  return { answer: JSON.parse(xhr.responseText), authorization, loaded };
}

export async function checkUploads(page, server, mode = "request") {
  const raw = (text, type = "") => ({ type, sha256: createHash("sha256").update(text).digest("hex") });
  const [EMPTY, COVERED, UNCOVERED, LARGE] = [1, 2, 3, 2 ** 20 + 1];
  for (const [kind, covering, size, wanted] of [
    ["none", EMPTY, 0, raw("")],
    ["string", COVERED, 4, raw("thé", "text/plain;charset=UTF-8")],
    ["Blob", COVERED, 3, raw("tea", "text/x-tea")],
    ["FormData", COVERED, 3, { type: "multipart", file: "a.txt:3" }],
    ["large Blob", UNCOVERED, LARGE, raw("x".repeat(LARGE))],
    ["large FormData", UNCOVERED, LARGE, { type: "multipart", file: `a.txt:${LARGE}` }],
  ]) {
    // A server that refuses a large body may hang up on it, so only the small ones meet an expired token.
    const expire = covering !== UNCOVERED;
    if (expire) await server.advance(16 * MINUTE);
    const { answer, authorization, loaded } = await page.evaluate(send, kind);
    assert.deepEqual(answer, wanted, kind);
    assert.ok(loaded >= size, `${kind}: progress ended at ${loaded}`);
    if (mode === "request") assert.equal(signatureOf(authorization)[0], covering, kind);
    const { handled, renewal = 0 } = await server.counts();
    assert.deepEqual([handled, renewal], [1, expire ? 1 : 0], kind);
  }
}

/** XMLHttpRequest follows a redirect by itself, so it is the browser that must drop the header. */
export async function checkRedirectedUpload(page, server) {
  const stranger = await startServer({ cors: server.url });
  const overheard = await page.evaluate(async (url) => {
    const { upload } = await import("/recipes/upload.js");
    return (await upload(client, url, "tea", () => {})).responseText;
  }, `/api/redirect?to=${stranger.url}/open/authorization`);
  assert.equal(JSON.parse(overheard), "");
}
