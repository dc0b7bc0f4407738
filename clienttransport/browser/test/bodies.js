// Every kind of body, for Node and browsers alike.

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { signatureOf } from "./support.js";

/** It runs in the page too, so it uses nothing from around it. */
export async function sendBodies({ client, sent, url, beforeEach, noStreams } = globalThis) {
  const bytes = new TextEncoder().encode("..tea..");
  const large = new Blob(["x".repeat(2 ** 20 + 1)]);
  const form = (file) => {
    const data = new FormData();
    data.append("item", "tea");
    data.append("file", file, "a.txt");
    return data;
  };
  const stream = () => ({ method: "POST", body: new Blob(["tea"]).stream(), duplex: "half" });
  const post = (body) => [url, { method: "POST", body }];
  const cases = {
    none: () => [url, { method: "POST" }],
    string: () => post("thé"),
    Blob: () => post(new Blob(["tea"], { type: "text/x-tea" })),
    URLSearchParams: () => post(new URLSearchParams({ item: "green tea" })),
    FormData: () => post(form(new Blob(["leaves"]))),
    ArrayBuffer: () => post(bytes.buffer),
    Uint8Array: () => post(bytes.subarray(2, 5)),
    DataView: () => post(new DataView(bytes.buffer, 2, 3)),
    Request: () => [new Request(url, { method: "PUT", body: "tea", headers: { "Content-Type": "text/x-Tea" } })],
    "Request with FormData": () => [new Request(...post(form(new Blob(["leaves"]))))],
    "Request with another body": () => [new Request(url, { method: "PUT", body: "coffee" }), { body: bytes }],
    "1 MiB": () => post(large.slice(1)),
    "large Blob": () => post(large),
    "large FormData": () => post(form(large)),
    stream: () => [url, stream()],
    "Request with a stream": () => [new Request(url, stream())],
  };
  const results = {};
  for (const [name, make] of Object.entries(cases)) {
    if (noStreams && name.includes("stream")) continue;
    await beforeEach?.(name);
    const response = await client.fetch(...make());
    results[name] = { answer: await response.json(), authorization: sent.at(-1).authorization };
  }
  return results;
}

export function checkBodies(results, mode = "request", { noStreams } = {}) {
  const raw = (text, type = "") => ({ type, sha256: createHash("sha256").update(text).digest("hex") });
  const form = (size) => ({ type: "multipart", item: ":3", file: `a.txt:${size}` });
  const [EMPTY, COVERED, UNCOVERED] = [1, 2, 3];
  const wanted = {
    none: [EMPTY, raw("")],
    string: [COVERED, raw("thé", "text/plain;charset=UTF-8")],
    Blob: [COVERED, raw("tea", "text/x-tea")],
    URLSearchParams: [COVERED, raw("item=green+tea", "application/x-www-form-urlencoded;charset=UTF-8")],
    FormData: [COVERED, form(6)],
    ArrayBuffer: [COVERED, raw("..tea..")],
    Uint8Array: [COVERED, raw("tea")],
    DataView: [COVERED, raw("tea")],
    Request: [COVERED, raw("tea", "text/x-Tea")],
    "Request with FormData": [COVERED, form(6)],
    "Request with another body": [COVERED, raw("..tea..", "text/plain;charset=UTF-8")],
    "1 MiB": [COVERED, raw("x".repeat(2 ** 20))],
    "large Blob": [UNCOVERED, raw("x".repeat(2 ** 20 + 1))],
    "large FormData": [UNCOVERED, form(2 ** 20 + 1)],
    stream: [UNCOVERED, raw("tea")],
    "Request with a stream": [UNCOVERED, raw("tea")],
  };
  for (const [name, [covering, answer]] of Object.entries(wanted)) {
    if (noStreams && name.includes("stream")) continue;
    assert.deepEqual({ [name]: results[name].answer }, { [name]: answer });
    if (mode === "request") assert.equal(signatureOf(results[name].authorization)[0], covering, name);
  }
}
