// What a person does on the page of examples/browser.

import { newProfile } from "./chromium.js";
import { authenticatorCode, PASSWORD, setting } from "./support.js";

export async function visit(t, options) {
  const page = await (await newProfile(t, { viewport: { width: 1140, height: 835 }, ...options })).newPage();
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => /Content Security Policy|Trusted/.test(message.text()) && faults.push(message.text()));
  await page.goto(setting("OTJWT_URL"));
  return { page, faults };
}

export const press = (page, name) => page.getByRole("button", { name, exact: true }).click();
export const rows = (page, text) => page.locator("#traffic li", { hasText: text });

export async function register(page, username, label = "") {
  await page.getByLabel("Name of this device").fill(label);
  await page.getByLabel("Username").fill(username);
  await page.getByLabel("New password").fill(PASSWORD);
  const [response] = await Promise.all([page.waitForResponse("**/auth/register"), press(page, "Register")]);
  await page.locator("#qr").waitFor();
  return response.json();
}

export async function logIn(page) {
  await page.getByLabel("Password", { exact: true }).fill(PASSWORD);
  await press(page, "Log in");
  await page.getByText("this device", { exact: true }).waitFor();
}

export async function addDevice(page, username, otpauth, label = "", steps = 0) {
  await page.getByLabel("Name of the new device").fill(label);
  await page.getByLabel("Account").fill(username);
  await page.getByLabel("Its password").fill(PASSWORD);
  await page.getByLabel("Authenticator code").fill(authenticatorCode(otpauth, steps));
  await press(page, "Add device");
}
