// The devices and the sensitive button of examples/browser, whose Go test starts this.

import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { addDevice, logIn, press, register, rows, visit } from "./example-page.js";
import { gate, PASSWORD, setting } from "./support.js";

const LABEL = `<img src=x onerror="alert(1)"><u>Phone</u>`;
const AGENT = `<script>alert(1)</script><u>Agent</u>/${"W".repeat(150)}`;
const SECRET = "The key is under the flowerpot.";

async function shoot(page, name) {
  const folder = process.env.OTJWT_SCREENSHOTS;
  if (folder) await page.screenshot({ path: join(folder, `${name}.png`) });
}

async function expectDevices(page, names) {
  await page.waitForFunction((count) => document.querySelectorAll("#sessions li").length === count, names.length);
  assert.deepEqual(await page.locator("#sessions .name").allTextContents(), names);
}

async function expectSignedOut(page) {
  await press(page, "Who am I?");
  await page.locator("#login").waitFor();
  await expectDevices(page, []);
}

// This comes first, because authenticator codes need the server's clock unmoved.
test("devices are listed as text, and signed out", async (t) => {
  const { page, faults } = await visit(t);
  const { otpauth } = await register(page, "ada", "Laptop");
  await logIn(page);
  await expectDevices(page, ["Laptop"]);
  assert.equal(await page.locator("#end-others").isDisabled(), true);
  const { page: phone } = await visit(t, { userAgent: AGENT, viewport: { width: 390, height: 1450 }, colorScheme: "dark" });
  await addDevice(phone, "ada", otpauth, LABEL);
  await logIn(phone);
  const { page: tablet } = await visit(t);
  await addDevice(tablet, "ada", otpauth, "", 1);
  await logIn(tablet);

  for (const device of [page, phone]) {
    await press(device, "Refresh");
    await expectDevices(device, ["Laptop", LABEL, "Unnamed device"]);
    assert.equal(await device.locator("#sessions .agent").nth(1).textContent(), AGENT);
    assert.equal(await device.locator("#sessions :is(u, img, script)").count(), 0);
    assert.ok(await device.evaluate(() => document.documentElement.scrollWidth <= innerWidth), "the page is wider than its window");
  }
  assert.equal(await page.locator("#sessions li", { hasText: "this device" }).locator(".name").textContent(), "Laptop");
  await shoot(page, "devices");
  await shoot(phone, "devices-phone");

  await press(page, `Sign out ${LABEL}`);
  await expectDevices(page, ["Laptop", "Unnamed device"]);
  await expectSignedOut(phone);
  await logIn(phone);
  await press(page, "Sign out all others");
  await expectDevices(page, ["Laptop"]);
  await expectSignedOut(phone);
  await expectSignedOut(tablet);

  await press(page, "Sign out Laptop");
  await page.locator("#login").waitFor();
  await rows(page, "/auth/logout").waitFor();
  assert.equal(await page.locator("#problem").textContent(), "");
  assert.deepEqual(faults, []);
});

test("the secret takes the password again once the login is old", async (t) => {
  const { page, faults } = await visit(t);
  const [dialog, field] = [page.getByRole("dialog"), page.locator("#again-password")];
  const anHourLater = () => fetch(`${setting("OTJWT_URL")}/an-hour-later`, { method: "POST" });
  const emptied = () => page.waitForFunction(() => !document.querySelector("dialog").open && !document.getElementById("again-password").value);
  await register(page, "grace", "Laptop");
  await logIn(page);
  await press(page, "Show the secret");
  await page.getByText(SECRET).waitFor();

  await anHourLater();
  await press(page, "Show the secret");
  await field.fill("half a passw");
  await press(page, "Cancel");
  await emptied();
  assert.equal(await rows(page, "login_too_old").count(), 1);

  await press(page, "Show the secret");
  await field.fill("not the password");
  await press(page, "Confirm");
  await dialog.getByText("That is not your password.").waitFor();
  assert.equal(await page.getByText(SECRET).count(), 0);
  await shoot(page, "ask-again");
  await field.fill(PASSWORD);
  await press(page, "Confirm");
  await page.getByText(SECRET).waitFor();
  await emptied();
  await shoot(page, "confirmed");

  const tab = await page.context().newPage();
  await tab.goto(setting("OTJWT_URL"));
  await press(tab, "Show the secret");
  await tab.getByText(SECRET).waitFor();

  // A logout takes the question and the secret away, in every tab.
  await anHourLater();
  await press(page, "Show the secret");
  await field.fill(PASSWORD);
  await press(tab, "Log out");
  await emptied();
  await tab.getByText(SECRET).waitFor({ state: "detached" });
  assert.deepEqual(faults, []);
});

test("a secret that arrives after a logout is not shown to the next login", async (t) => {
  const { page } = await visit(t);
  await register(page, "hedy");
  await logIn(page);
  const [answered, released] = [gate(), gate()];
  await page.route("**/api/sensitive", async (route) => {
    const response = await route.fetch();
    answered.open(response.status());
    await released;
    await route.fulfill({ response });
  });
  await page.evaluate(() => {
    const { json } = Response.prototype;
    // The page reads an answer twice: for the list of traffic, and then to use it.
    let reads = 0;
    Response.prototype.json = async function () {
      const answer = await json.call(this);
      if (answer.secret && ++reads === 2) setTimeout(() => (globalThis.handled = true));
      return answer;
    };
  });
  await press(page, "Show the secret");
  assert.equal(await answered, 200);
  await press(page, "Log out");
  await logIn(page);
  released.open();
  await page.waitForFunction(() => globalThis.handled);
  assert.equal(await page.locator("#secret").textContent(), "");
});

test("a login in another tab takes the QR code away", async (t) => {
  const { page } = await visit(t);
  await register(page, "joan");
  const tab = await page.context().newPage();
  await tab.goto(setting("OTJWT_URL"));
  await logIn(tab);
  await page.getByText("this device", { exact: true }).waitFor();
  assert.equal(await page.locator("#qr").getAttribute("src"), null);
});
