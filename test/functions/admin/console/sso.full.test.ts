import { chmodSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, it, vi } from "vitest";
import { launchChromium, openTab, press, signInAtProvider } from "../../../support/browser.ts";
import { runCli, scratchDir, spawnCli } from "../../../support/cli.ts";
import { createClient } from "../../../support/client.ts";
import { CLIENT_SECRET, startIdentityProvider } from "../../../support/identity-provider.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import { statusOf } from "../../../support/people.ts";
import { startTestService } from "../../../support/service.ts";

const SLOW = { timeout: 300_000 };
let browser: Awaited<ReturnType<typeof launchChromium>>;

beforeAll(async () => {
  browser = await launchChromium();
});
afterAll(() => browser?.close());

async function start() {
  const service = await forThisTest(startTestService());
  // Under another name, so that the browser takes it for another site, as it would a real one.
  const provider = await forThisTest(startIdentityProvider(service.issuer, { host: "localhost" }));
  async function tabOf(account: string, path = "", options = {}) {
    const tab = await forThisTest(openTab(browser, options));
    await tab.page.goto(`${service.url}/console${path}`);
    await signInAtProvider(tab.page, account);
    return tab;
  }
  return { service, provider, tabOf };
}

const heading = (page) => page.locator("h1").textContent();

it(
  "people sign in as admin, as viewer and as neither, and two of them pass a change under dual control",
  SLOW,
  async () => {
    const { service, provider, tabOf } = await start();
    const { page: setUp } = await forThisTest(openTab(browser));
    await setUp.goto(`${service.url}/console/admins`);
    await setUp.getByLabel("Admin token").fill(service.adminToken);
    await press(setUp, "Sign in");
    await press(setUp, "Set it up", "link");
    const typed = {
      Issuer: provider.issuer,
      "Client ID": "console",
      "Client secret": CLIENT_SECRET,
      "Groups of admins": "ops",
      "Groups of viewers": "audit",
    };
    for (const [label, value] of Object.entries(typed)) await setUp.getByLabel(label).fill(value);
    await press(setUp, "Save");

    const [ada, ben] = [
      await tabOf("ada", "/admins"),
      await tabOf("ben", "/approvals", { javaScriptEnabled: false }),
    ];
    const [viewer, neither] = [await tabOf("vi", "/connections"), await tabOf("nobody")];
    expect([await heading(ada.page), await ada.page.locator(".account span").textContent()]).toEqual([
      "Admins",
      "ada@example.com",
    ]);
    expect(await viewer.page.locator(".account span").textContent()).toBe("vi@example.com · read only");
    expect((await viewer.page.goto(`${service.url}/console/connections/new`)).status()).toBe(403);
    expect(await neither.page.locator("main").textContent()).toContain("neither an admin nor a viewer");
    await neither.page.goto(`${service.url}/console/methods`);
    expect(await heading(neither.page)).toBe("Sign in");

    await ada.page.reload();
    await press(ada.page, "Require single sign-on");
    await press(ada.page, "Switch on");
    expect(await ada.page.locator(".callout").textContent()).toContain("only two admins");
    await ada.page.goto(`${service.url}/console/connections/new`);
    await ada.page.getByLabel("Name").fill("ledger");
    await press(ada.page, "Create connection");
    expect(await ada.page.getByRole("button", { name: "Approve" }).count()).toBe(0);
    await ben.page.reload();
    await press(ben.page, "Create app connection ledger", "link");
    await press(ben.page, "Approve");
    expect((await service.client.admin("GET", "/audit?resource=app_connection")).body.items).toMatchObject([
      {
        actor: { name: "ada@example.com" },
        approved_by: [{ name: "ben@example.com" }],
        after: { name: "ledger" },
      },
    ]);

    await ada.page.goto(`${service.url}/console/admins`);
    await press(ada.page, "ben@example.com", "link");
    await ada.page.getByText("Suspend this admin").click();
    await press(ada.page, "Suspend ben@example.com");
    await ben.page.reload();
    await press(ben.page, "Continue with single sign-on", "link");
    expect(await ben.page.locator("main").textContent()).toContain("You are suspended");
    expect([ada, ben, viewer, neither].flatMap(({ faults }) => faults)).toEqual([]);
  },
);

it(
  "tokenferry login goes through the browser, and its token ends with logout or with the session",
  SLOW,
  async () => {
    const { service, provider } = await start();
    const [home, cache] = [scratchDir(), join(scratchDir(), "cache")];
    // In place of xdg-open: it notes the link, which the test then opens in Chromium.
    const [opener, opened] = [join(home, "open"), join(home, "link")];
    writeFileSync(opener, `#!/bin/sh\nprintf %s "$1" > ${opened}.new && mv ${opened}.new ${opened}\n`);
    chmodSync(opener, 0o700);
    const env = { TOKENFERRY_URL: service.url, TOKENFERRY_CACHE_DIR: cache, BROWSER: opener };
    const cli = (words: string) => runCli(words.split(" "), { env });
    expect((await cli("login")).stderr).toContain("Single sign-on is not set up");
    await service.client.admin("PATCH", "/settings", { sso: provider.settings });

    const { page, faults } = await forThisTest(openTab(browser));
    async function login(flags = []) {
      const { output, ended } = spawnCli(["login", ...flags], { env });
      const link = await vi.waitFor(() => /(http\S+)\n/.exec(output.stderr)[1], { timeout: 30_000 });
      await page.goto(link);
      return { link, ended };
    }
    const keptToken = () => JSON.parse(readFileSync(join(cache, readdirSync(cache)[0]), "utf8")).result;

    const cancelled = await login(["--no-browser"]);
    await signInAtProvider(page, "ada");
    expect(
      (await fetch(`http://127.0.0.1:${new URL(cancelled.link).searchParams.get("port")}/?code=x`)).status,
    ).toBe(404);
    await press(page, "Cancel", "link");
    expect([(await cancelled.ended).code, readdirSync(cache), existsSync(opened)]).toEqual([3, [], false]);

    const first = await login();
    await press(page, "Sign the command in");
    const { code, stdout, stderr } = await first.ended;
    expect([code, stdout]).toEqual([
      0,
      expect.stringContaining("Signed in as ada@example.com, an admin, until"),
    ]);
    expect([readFileSync(opened, "utf8"), stdout + stderr]).toEqual([
      first.link,
      expect.not.stringContaining("tfa_"),
    ]);
    expect(statSync(join(cache, readdirSync(cache)[0])).mode & 0o777).toBe(0o600);
    expect((await cli("app-connections create --name ledger")).code).toBe(0);
    expect((await cli("admins replace-token")).stderr).toContain("no lasting token");
    expect((await cli(`whoami --url ${provider.url}`)).stderr).toContain("or run tokenferry login");

    const copy = createClient({ ...service, adminToken: keptToken() });
    expect([(await cli("logout")).stdout, await statusOf(copy), (await cli("whoami")).code]).toEqual([
      "Signed out.\n",
      401,
      2,
    ]);

    const second = await login();
    await press(page, "Sign the command in");
    await second.ended;
    await page.goto(`${service.url}/console`);
    await press(page, "Sign out");
    expect([(await cli("whoami")).code, (await cli("logout")).code, faults]).toEqual([3, 0, []]);
  },
);
