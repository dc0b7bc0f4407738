import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { utf8 } from "../bytes.js";
import { loginProof, sealKey, Signer, successorKey } from "../signer.js";
import { originOf, signedPath, targetOf } from "../target.js";
import { Ticket } from "../ticket.js";

const v = JSON.parse(readFileSync(new URL("../../../internal/wire/testdata/vectors.json", import.meta.url)));
const hex = (text) => new Uint8Array(Buffer.from(text, "hex"));
const key = await sealKey(hex(v.key_hex));
const moment = (counter) => ({ time: v.time_ms, stream: hex(v.stream_hex), counter });

function section(name, check) {
  test(name, async () => {
    assert.ok(v[name].length > 0);
    for (const vector of v[name]) await check(vector);
  });
}

section("origins", ({ url, origin }) => assert.equal(originOf(new URL(url)), origin));

section("paths", ({ sent, path_hex }) => assert.deepEqual(signedPath(sent), hex(path_hex)));

section("request", async ({ origin, method, target, body, form, counter, token }) => {
  const signer = await Signer.derive(key, origin, v.jwt0);
  const coverage = { 1: "empty", 2: utf8(body), 3: "uncovered" }[form];
  assert.equal(await signer.forRequest(moment(counter), targetOf(method, new URL(target, origin)), coverage), token);
});

section("totp", async ({ time_s, token }) => {
  const ticket = new Ticket({ key, token: v.jwt0, mode: "totp" }, { now: () => time_s * 1000 });
  assert.equal(await ticket.spend({ origin: v.origin }, (signed) => signed), token);
});

section("hotp", async ({ counter, token }) => {
  assert.equal(await (await Signer.derive(key, v.origin, v.jwt0)).forCounter(counter), token);
});

test("login", async () => {
  assert.equal(await loginProof(key, v.origin, v.login.key_id, moment(v.login.counter)), v.login.proof);
});

// K' cannot be read, so it is known by what it signs.
test("rotate", async () => {
  const next = await successorKey(key, hex(v.rotate.salt_hex));
  assert.equal(next.extractable, false);
  const signature = await crypto.subtle.sign("HMAC", next, utf8("probe"));
  assert.deepEqual(Buffer.from(signature), createHmac("sha256", hex(v.rotate.next_key_hex)).update("probe").digest());
});
