import { randomSecret } from "../../../../shared/util/digest.ts";
import { cookieHeader, createVisitor } from "../../../support/console.ts";
import { commandCodeFor, startIdentityProvider } from "../../../support/identity-provider.ts";
import { person } from "../../../support/people.ts";
import { oidc } from "../../../support/workloads.ts";
import { asAdmin } from "./admin-cases.ts";
import { awkwardJson, filled, KIB, MIB, nameOf, times } from "./inputs.ts";
import { methodBody } from "./records.ts";

const cookiesOf = ({ cookies }) => ({ cookie: cookieHeader(cookies) });
const groups = (start: string) => times(199, (n) => `${start}${n}`.padEnd(512, "g"));

export async function ssoCases(world, measure) {
  const provider = await startIdentityProvider(world.issuer);
  try {
    const send = asAdmin(world, measure);
    const inConsole = await world.inConsole(measure);
    const version = async () => (await world.server.admin("GET", "/settings")).body.version;
    const sso = { ...provider.settings, admin_groups: ["ops", ...groups("a")], viewer_groups: groups("v") };
    await send("PATCH /settings", "400 long groups", 200, { json: { sso } });
    await inConsole("GET /admins/sso", "400 long groups", 200);

    provider.accounts.ada.groups = ["ops", ...times(30_000, nameOf)];
    const visitor = createVisitor(world.server);
    await measure("GET /console/sso", "a long link", 400, { query: filled(7 * KIB, "next=", "/a") });
    const answer = await provider.authorize((await visitor.get("/sso")).location, "ada");
    await measure("GET /console/sso/callback", "30,000 groups", 303, {
      query: `${answer}`,
      headers: cookiesOf(visitor),
    });

    const { browser, token } = await person({ target: world.server, provider }, "ben");
    const form = { port: 50_000, state: randomSecret(), challenge: randomSecret() };
    const headers = cookiesOf(browser);
    await measure("GET /console/sso/command", "long headers", 200, {
      headers,
      query: `${new URLSearchParams(form)}`,
    });
    await measure("POST /console/sso/command", "long headers", 303, {
      headers,
      form: { ...form, csrf: await browser.csrf() },
    });
    await measure("POST /console/sso/command/token", "long headers", 200, {
      json: await commandCodeFor(browser),
    });
    for (const [input, body] of Object.entries(awkwardJson(16 * KIB)))
      await measure("POST /console/sso/command/token", input, 400, { body });
    await asAdmin(world, measure, { authorization: `Bearer ${token}` })("POST /logout", "long headers", 204);

    const lines = {
      "sso.issuer": provider.issuer,
      "sso.client_id": "console",
      "sso.admin_groups": groups("b").join("\n"),
    };
    await inConsole("POST /admins/sso", "199 long groups", 303, {
      form: { ...lines, version: await version() },
    });
    await inConsole("POST /admins/sso/remove", "long headers", 303, { form: { version: await version() } });
  } finally {
    await provider.stop();
  }
}

export async function oversightCases(world, measure) {
  const [asker, approver] = await Promise.all([world.newAdmin(), world.newAdmin()]);
  const [ask, decide] = [asker, approver].map(({ headers }) => asAdmin(world, measure, headers));
  const inConsole = await approver.inConsole(measure);

  const parameters = await world.save("/admins", { name: "leaver", role: "viewer" });
  await ask("POST /admins/:id/suspend", "a long body", 200, { parameters, body: filled(MIB, "{", " ", "}") });
  await ask("GET /suspensions", "long headers", 200, { says: "leaver" });
  await ask("POST /admins/:id/unsuspend", "long headers", 200, { parameters });
  for (const step of ["suspend", "unsuspend"])
    await inConsole(`POST /admins/:id/${step}`, "long headers", 303, { parameters });
  await ask("GET /audit/head", "long headers", 200);
  await ask("POST /secret/reseal", "the largest methods", 200);

  await ask("PATCH /settings", "dual control", 200, { json: { dual_control: true } });
  const creation = (config) => ({
    action: "create",
    resource: "method",
    body: methodBody(world, config, { tags: [] }),
  });
  const batches = {
    "1,000 methods": times(1000, () => creation(oidc.config(world))),
    "methods of 1,000 regexes": times(3, () => creation(world.configs["1,000 regexes"])),
    "a method of 1 MB": [creation(world.configs["1,000 long entries"])],
  };
  for (const [input, changes] of Object.entries(batches)) {
    const parameters = await ask("POST /batches", input, 202, { json: { changes } });
    await decide("GET /approvals/:id", `a batch of ${input}`, 200, { parameters });
    await inConsole("GET /approvals/:id", `a batch of ${input}`, 200, { parameters });
    await decide("POST /approvals/:id/approve", `a batch of ${input}`, 200, { parameters });
  }
  const faulty = times(1000, () => Object.fromEntries(times(30, (n) => [nameOf(n).padEnd(20, "a"), 0])));
  await ask("POST /batches", "1,000 faulty changes", 400, { json: { changes: faulty } });
  const off = await ask("PATCH /settings", "dual control", 202, { json: { dual_control: false } });
  await decide("POST /approvals/:id/approve", "a change of settings", 200, { parameters: off });
}
