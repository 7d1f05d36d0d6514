import { X509Certificate } from "node:crypto";
import { describe, expect, it } from "vitest";
import { createCa } from "../../../support/certificates.ts";
import { createAdmin, signedIn } from "../../../support/console.ts";
import { startSeenWorld } from "../../../support/seen-world.ts";
import { oidc } from "../../../support/workloads.ts";

async function start() {
  const world = await startSeenWorld();
  return { ...world, admin: await signedIn(world.target) };
}

const namesOn = ({ markup }) =>
  [...markup.matchAll(/class="row-link" href="\/console\/methods\/\d+">([^<]*)/g)].map(([, name]) => name);

it("opens on an overview whose every figure leads to just what it counts", async () => {
  const world = await start();
  const { wide, login, clock, client } = world;
  const old = await wide({}, { name: "old" });
  await login(old, "job:a");
  clock.advance({ hours: 32 * 24 });
  const [busy, failing] = [
    await wide({ subject: "*" }, { name: "busy" }),
    await wide({}, { name: "failing" }),
  ];
  for (const subjects of [["a", "b", "c"], [], ["a"]]) {
    clock.advance({ hours: 24 });
    for (const subject of subjects) await login(busy, subject);
  }
  await login(failing, "job:a");
  clock.advance({ seconds: 1 });
  await login(failing, "other");
  await client.admin("POST", "/approvals", { action: "mfa_disable", payload: {} });
  await client.admin("POST", "/admins", {
    name: "contractor",
    role: "viewer",
    expires_at: new Date(clock.now() + 86_400_000).toISOString(),
  });
  await client.admin("POST", "/admins", { name: "auditor", role: "viewer", expires_at: "2099-01-01" });

  const admin = await signedIn(world.target);
  const { markup, text } = await admin.get("");
  const cards = [
    ...markup.matchAll(/<h2><a href="\/console([^"]*)"><span class="figure">(\d+)<\/span> ([^<]*)/g),
  ];
  const expected = {
    Failing: "failing",
    "Waiting for approval": "mfa_disable",
    Expiring: "contractor",
    "Too wide": "busy",
    Unused: "old",
  };
  expect(cards.map(([, , count, title]) => `${count} ${title}`)).toEqual(
    Object.keys(expected).map((title) => `1 ${title}`),
  );
  for (const [, path, , title] of cards) {
    const rows = [...(await admin.get(path)).markup.matchAll(/class="row-link"[^>]*>([^<]*)/g)];
    expect(rows.map(([, name]) => name)).toEqual([expected[title]]);
  }
  expect(text).toContain("3 methods, and 4 workloads");
  const bars = [...markup.matchAll(/<title>[\d-]{10}: (\d+)/g)].map(([, count]) => Number(count));
  expect(bars).toEqual([...Array(27).fill(0), 3, 0, 2]);
});

it("warns ahead of a reviewer token and a cluster's CA", async () => {
  const world = await start();
  const { pem } = await createCa();
  const reviewer_token = await oidc.token(world);
  const config = {
    issuer: "https://cluster.example",
    ca_cert_pem: pem,
    reviewer_token,
    allowed_namespaces: ["a"],
    allowed_sa_names: ["a"],
  };
  await world.client.createMethod("k8s_sa", config);
  const { text, markup } = await world.admin.get("/expiring");
  expect(text).toMatch(/Its reviewer token\s*in (1 hour|60 minutes)/);
  expect(markup).toContain(`datetime="${new Date(new X509Certificate(pem).validTo).toISOString()}"`);
});

it("lists methods with counts, in any order, over pages, and says whom each admits", async () => {
  const { wide, login, admin, clock } = await start();
  const methods = [];
  for (let n = 52; n > 0; n--)
    methods.push(await wide({ custom_claim_rules: { team: ["red", "blue", "green"] } }, { name: `m-${n}` }));
  for (const subject of ["job:a", "job:b"]) await login(methods[51], subject, { team: "red" });
  clock.advance({ minutes: 1 });
  await login(methods[7], "job:a", { team: "red" });
  await login(methods[30], "job:a");

  const first = await admin.get("/methods");
  expect(first.text).toContain("All 52Failing 1Healthy 2Not used yet 49Disabled 0");
  expect(first.text).toContain("Subject job:*team red or blue or 1 more");
  expect([namesOn(first).length, namesOn(await admin.get("/methods?cursor=50"))]).toEqual([
    50,
    ["m-2", "m-1"],
  ]);
  const top = async (query: string) => namesOn(await admin.get(`/methods?${query}`)).slice(0, 2);
  expect(await top("sort=name")).toEqual(["m-1", "m-2"]);
  expect(await top("sort=name&cursor=50")).toEqual(["m-51", "m-52"]);
  expect(await top("sort=-workloads")).toEqual(["m-1", "m-45"]);
  expect(await top("sort=-last_login")).toEqual(["m-45", "m-1"]);
  expect(await top("sort=health")).toEqual(["m-22", "m-45"]);
  expect((await admin.get("/methods?sort=constructor")).status).toBe(400);
});

describe("an edit", () => {
  async function startWithTwo() {
    const world = await start();
    const method = await world.wide();
    for (const subject of ["job:a", "job:b"]) await world.login(method, subject);
    const subjectRule = async () => (await world.read("/methods/1")).config.subject;
    return { ...world, method, subjectRule };
  }

  it("that locks someone out is saved only from a page that showed just those", async () => {
    const { admin, subjectRule, login, method } = await startWithTwo();
    const shown = await admin.fill("/methods/1/edit", { "config.subject": "job:a" });
    expect(shown.text).toMatch(/Lost.*job:b.*Save and lock out 1 workload/s);
    await login(method, "job:c");
    const again = await admin.submit(shown, "/methods/1/edit");
    expect([again.text, await subjectRule()]).toEqual([
      expect.stringContaining("lock out 2 workloads"),
      "job:*",
    ]);
    expect([(await admin.submit(again, "/methods/1/edit")).status, await subjectRule()]).toEqual([
      303,
      "job:a",
    ]);
  });

  it("can be previewed without being saved, and says when that has emptied a secret", async () => {
    const { admin, subjectRule, client } = await startWithTwo();
    const shown = await admin.fill("/methods/1/edit", {
      token_subject: "ci:{{workload.subject}}",
      preview: "true",
    });
    expect(shown.text).toMatch(/2 kept.*another sub.*ci:job:a\s*was 1:job:a/s);
    expect([(await client.admin("GET", "/methods/1")).body.version, await subjectRule()]).toEqual([
      1,
      "job:*",
    ]);
    await client.createMethod("k8s_sa", {
      issuer: "https://cluster.example",
      allowed_namespaces: ["a"],
      allowed_sa_names: ["a"],
    });
    const emptied = await admin.fill("/methods/2/edit", {
      "config.reviewer_token": "typed-secret",
      preview: "true",
    });
    expect([emptied.text, emptied.markup]).toEqual([
      expect.stringContaining("Reviewer token: was emptied"),
      expect.not.stringContaining("typed-secret"),
    ]);
  });

  it("by tightening saves only the proposal that was read", async () => {
    const { admin, read, login, method } = await startWithTwo();
    const shown = await admin.get("/methods/1/tighten");
    await login(method, "job:c");
    const again = await admin.submit(shown, "/methods/1/tighten");
    expect([again.status, (await read("/methods/1")).version]).toEqual([409, 1]);
    await admin.submit(again, "/methods/1/tighten");
    expect((await read("/methods/1")).config.allowed_subjects).toEqual(["job:a", "job:b", "job:c"]);
    expect((await admin.get("/methods/1/tighten")).text).toContain("as narrow as they can be");
  });

  it("that waits shows its approver who would be lost", async () => {
    const world = await startWithTwo();
    const [lead] = [await createAdmin(world, "admin"), await createAdmin(world, "admin")];
    await world.client.admin("PATCH", "/settings", { dual_control: true });
    await world.client.admin(
      "PATCH",
      "/methods/1",
      { config: { subject: "job:a" } },
      { authorization: `Bearer ${lead.token}` },
    );
    expect((await world.admin.get("/approvals/1")).text).toMatch(/1 lost.*Lost.*job:b/s);
  });
});

it("sets the retention without touching the other settings", async () => {
  const { admin, read } = await start();
  await admin.post("/admins/settings", {
    csrf: await admin.csrf(),
    version: 1,
    workload_retention_days: "0",
  });
  expect(await read("/settings")).toMatchObject({
    workload_retention_days: 0,
    dual_control: false,
    bootstrap_token_retired: false,
  });
  expect((await admin.get("/workloads")).text).toContain("The inventory is off");
  expect((await admin.get("")).status).toBe(200);
});
