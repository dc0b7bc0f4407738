// openapi_test.go runs this, with the answers that it has recorded.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { Validator } from "@seriousme/openapi-schema-validator";
import { parse } from "yaml";
import { compare } from "./compare.js";

const read = (/** @type {string} */ path) => readFileSync(new URL(`../../../${path}`, import.meta.url), "utf8");
const text = read("docs/openapi.yaml");
/** @type {import("./compare.js").Spec} */
const spec = parse(text);
/** @type {import("./compare.js").Exchange[]} */
const exchanges = JSON.parse(readFileSync(process.env.OTJWT_EXCHANGES ?? assert.fail("run this with go test"), "utf8"));

test("the file is OpenAPI 3.1", async () => {
  const validator = new Validator();
  assert.deepEqual(await validator.validate(text), { valid: true });
  assert.equal(validator.version, "3.1");
  assert.equal((await validator.validate(text.replace("type: http", "type: otjwt"))).valid, false);
});

test("the server gives the documented answers, all of them and no others", () => {
  assert.deepEqual(compare(spec, exchanges), []);
});

test("it has the endpoints of protocol.md, and every code", () => {
  const section = read("docs/protocol.md").split("\n## ").find((part) => part.startsWith("Endpoints")) ?? "";
  const calls = Object.entries(spec.paths).flatMap(([path, operations]) => Object.keys(operations).map((method) => `${method.toUpperCase()} ${path}`));
  assert.deepEqual(calls.sort(), section.match(/(?<=^\| `)[A-Z]+ [^`]+/gm)?.sort());
  assert.deepEqual(spec.components.schemas.Problem?.properties?.error?.enum?.toSorted(), read("core/protocol/code.go").match(/(?<=Code = ")\w+/g)?.sort());
});

test("a file that is wrong is found out", () => {
  /** @type {[string | RegExp, string, RegExp][]} */
  const mistakes = [
    [/ +renewed: .*\n/, "", /GET \/sessions 200 body: .*"renewed"/],
    ["  title: { type: string }", "  title: { type: string }\n        hint: { type: string }", /member hint was never seen/],
    ["  /confirm:", "  /reconfirm:", /POST \/auth\/confirm is not documented/],
    ["[invalid_credentials, clock_skew]", "[invalid_credentials]", /POST \/login 401 body: data\/error/],
    ["[username_taken]", "[username_taken, rotate_key]", /POST \/register 409 code rotate_key was never seen/],
    [/ +"429": .*\n/, "", /POST \/login 429 is not documented/],
    [/ +security: \[\]\n/, "", /POST \/login has the wrong security/],
    [/ +cookie: \{.*\n/, "", /POST \/login request: .*"cookie"/],
    ["required: [username, password, code]", "required: [username, password]", /POST \/keys request without code was never seen/],
    ["        proof: {", "        hint: { type: string }\n        proof: {", /POST \/login request member hint was never seen/],
    ["            Set-Cookie:", "            Hint: { schema: { type: string } }\n            Set-Cookie:", /POST \/login 200 header Hint was never seen/],
    ["required: [token, token_type,", "required: [token_type,", /POST \/renew 200 body without token was never seen/],
    ["  Set-Cookie:", "  Set-Biscuit:", /header Set-Cookie is not documented/],
  ];
  for (const [right, wrong, fault] of mistakes) assert.match(compare(parse(text.replace(right, wrong)), exchanges).join("\n"), fault);
});
