import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

const NAMES = ["chromium", "chromium-browser", "google-chrome"];

/** The Chromium on PATH, headless, with its own calls to Google switched off. */
export function launchChromium() {
  const executablePath = (process.env.PATH ?? "")
    .split(delimiter)
    .flatMap((folder) => NAMES.map((name) => join(folder, name)))
    .find(existsSync);
  if (!executablePath) throw new Error(`These tests need one of ${NAMES.join(", ")} on PATH.`);
  const args = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
  ];
  return chromium.launch({ executablePath, args });
}

/** A tab with its own cookies. `faults` collects script errors and CSP violations. */
export async function openTab(browser, options = {}) {
  const context = await browser.newContext({ viewport: { width: 1200, height: 800 }, ...options });
  context.setDefaultTimeout(60_000);
  const page = await context.newPage();
  const faults: string[] = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => {
    // A page that answers 4xx on purpose is logged as an error too.
    const isPageStatus =
      /status of 4\d\d/.test(message.text()) && !message.location().url.includes("/assets/");
    if (message.type() === "error" && !isPageStatus) faults.push(message.text());
  });
  return { page, faults, stop: () => context.close() };
}

/** Clicks, and waits for the page that this leads to. */
export async function press(page, name: string, role = "button") {
  await Promise.all([page.waitForEvent("load"), page.getByRole(role, { name }).first().click()]);
}

/** From the console's sign-in page, or from the login page of `startIdentityProvider`. */
export async function signInAtProvider(page, account: string) {
  if (page.url().includes("/console/sign-in")) await press(page, "Continue with single sign-on", "link");
  await page.getByLabel("Account").fill(account);
  await press(page, "Continue");
}
