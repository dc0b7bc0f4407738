// The module as its users get it: packed, then installed in another project.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";
import { fileURLToPath } from "node:url";
import { startServer } from "./support.js";

const source = fileURLToPath(new URL("..", import.meta.url));
const tsc = join(source, "node_modules/.bin/tsc");
const project = mkdtempSync(join(tmpdir(), "otjwt-package-"));
const installed = join(project, "node_modules/otjwt");
after(() => rmSync(project, { recursive: true }));

function run(cwd, command, ...args) {
  const env = { ...process.env, npm_config_cache: join(project, "cache"), npm_config_offline: "true", npm_config_update_notifier: "false" };
  const { status, stdout, stderr } = spawnSync(command, args, { cwd, env, encoding: "utf8" });
  assert.equal(status, 0, stdout + stderr);
  return stdout.trim();
}

writeFileSync(join(project, "package.json"), '{"type": "module"}');
const tarball = run(source, "npm", "pack", "--silent", "--pack-destination", project);
run(project, "npm", "install", "--no-audit", "--no-fund", `./${tarball}`);

test("it brings nothing but itself", () => {
  assert.deepEqual(readdirSync(join(project, "node_modules")).filter((name) => !name.startsWith(".")), ["otjwt"]);
  assert.deepEqual(readdirSync(installed).filter((name) => !name.endsWith(".js")).sort(), ["package.json", "types"]);
});

test("its declarations are current and have no any", () => {
  const fresh = join(project, "fresh");
  run(source, tsc, "--outDir", fresh);
  for (const name of readdirSync(join(installed, "types"))) {
    const shipped = readFileSync(join(installed, "types", name), "utf8");
    assert.equal(shipped, readFileSync(join(fresh, name), "utf8"), `${name} is out of date: run npm run types`);
  }
  for (const name of readdirSync(fresh)) {
    assert.doesNotMatch(readFileSync(join(fresh, name), "utf8").replace(/\/\*.*?\*\//gs, ""), /\bany\b/, name);
  }
});

test("a TypeScript program compiles against it and runs", async () => {
  const server = await startServer();
  writeFileSync(
    join(project, "main.ts"),
    `import { Client, OTJWTError, type Grant } from "otjwt";
    const client = new Client({ baseURL: "${server.url}" });
    const grant: Grant = ${JSON.stringify(await server.issue("grace"))};
    const dropIn: typeof fetch = client.fetch;
    await client.loginWithGrant(grant);
    // @ts-expect-error: the password is text
    const refusal = await client.login(7).catch((error: unknown) => error instanceof OTJWTError && error.code);
    console.log(await (await dropIn("/api/me")).json(), refusal);`,
  );
  run(project, tsc, "--strict", "--module", "nodenext", "--target", "es2022", "main.ts");
  assert.equal(run(project, process.execPath, "main.js"), "grace invalid_argument");
});
