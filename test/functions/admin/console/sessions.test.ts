import { expect, it } from "vitest";
import { MAX_ADMIN_BYTES } from "../../../../functions/admin/api.ts";
import { createClock } from "../../../support/clock.ts";
import { createAdmin, createVisitor, signedIn } from "../../../support/console.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import { startTestService } from "../../../support/service.ts";

const start = (options = {}) => forThisTest(startTestService(options));
const isSignedIn = async (visitor) => (await visitor.get("/methods")).status === 200;

it.each([
  ["http://id.example.com", "tokenferry_session", "/console", "/console", []],
  ["https://id.example.com", "__Host-tokenferry_session", "/", "/console", ["Secure"]],
  ["https://example.com/id", "__Secure-tokenferry_session", "/id/console", "/id/console", ["Secure"]],
])(
  "with the issuer %s, the cookie is %s, and links follow the issuer's path",
  async (issuer, name, path, base, more) => {
    const service = await start({ issuer });
    const visitor = createVisitor(service);
    const headers = { origin: new URL(issuer).origin, "x-forwarded-host": "other.example" };
    const reply = await visitor.submit(
      await visitor.get("/sign-in"),
      "/sign-in",
      { token: service.adminToken },
      headers,
    );
    expect(reply.location).toBe(base);

    const [cookie, ...attributes] = reply.headers
      .getSetCookie()
      .find((each) => each.startsWith(`${name}=`))
      .split("; ");
    expect(attributes.sort()).toEqual(
      ["HttpOnly", "Max-Age=28800", `Path=${path}`, "SameSite=Lax", ...more].map((each) =>
        each.startsWith("Max") ? expect.stringMatching(/^Max-Age=28\d{3}$/) : each,
      ),
    );
    expect(cookie).not.toContain(service.adminToken);
    const links = [
      ...(await visitor.get("/methods")).markup.matchAll(/ (?:href|src|action)="([^"#]+)"/g),
    ].map(([, link]) => link);
    expect(links.length).toBeGreaterThan(10);
    expect(links.filter((link) => !`${link}/`.startsWith(`${base}/`))).toEqual([]);
  },
);

it("returns only to a page of the console after signing in", async () => {
  const service = await start();
  const after = async (next: string) =>
    (await createVisitor(service).fill("/sign-in", { token: service.adminToken, next })).location;
  expect(await after("/methods?q=a+b&tag=ci")).toBe("/console/methods?q=a+b&tag=ci");
  for (const next of [
    "https://other.example",
    "//other.example",
    "/\\other.example",
    "/../..//other.example",
    "/%2e%2e/healthz",
    "/keys\r\nx: y",
    "/keys\n",
    "@other.example",
  ])
    expect(await after(next), next).toBe("/console");
});

it("refuses a sign-in that did not come from its own form", async () => {
  const service = await start();
  const [visitor, other] = [createVisitor(service), createVisitor(service)];
  const token = service.adminToken;
  expect((await visitor.post("/sign-in", { token, csrf: "" })).status).toBe(403);
  expect((await visitor.submit(await other.get("/sign-in"), "/sign-in", { token })).status).toBe(403);
  expect(await isSignedIn(visitor)).toBe(false);
});

it("logs each sign-in, and shows and logs no token", async () => {
  const service = await start();
  const lead = await createAdmin(service, "admin", "ops-lead");
  const failed = await createVisitor(service).fill("/sign-in", { token: `${lead.token}x` });
  await signedIn(service, ` ${lead.token}\n`);
  expect(failed.status).toBe(401);
  expect(service.logs().filter(({ event }) => event === "console_sign_in")).toMatchObject([
    { outcome: "refused", actor: null },
    { outcome: "allowed", actor: { name: "ops-lead" } },
  ]);
  expect(failed.markup + JSON.stringify(service.logs())).not.toContain(lead.token);
});

it("a session outlives a restart, but not its eight hours", async () => {
  const clock = createClock();
  const service = await start({ now: clock.now });
  const visitor = await signedIn(service);
  await service.restart();
  clock.advance({ hours: 7, minutes: 59 });
  expect(await isSignedIn(visitor)).toBe(true);
  clock.advance({ minutes: 1 });
  expect(await isSignedIn(visitor)).toBe(false);
});

it("a cookie that was altered, or is another deployment's, is no session", async () => {
  const [service, other] = [await start(), await start()];
  const { cookies } = await signedIn(service);
  expect(await isSignedIn(createVisitor(other, cookies))).toBe(false);
  const sealed = cookies.get("tokenferry_session");
  for (const altered of [sealed.slice(0, -4), "v1..", "%", "x"])
    expect(await isSignedIn(createVisitor(service, new Map([["tokenferry_session", altered]])))).toBe(false);
});

it("demoting, revoking and retiring take effect with the next request", async () => {
  const service = await start();
  const [lead] = [await createAdmin(service, "admin"), await createAdmin(service, "admin")];
  const [visitor, bootstrap] = [await signedIn(service, lead.token), await signedIn(service)];
  const form = await visitor.get("/connections/new");
  await bootstrap.fill(`/admins/${lead.id}/edit`, { role: "viewer" });
  expect((await visitor.submit(form, "/connections/new", { name: "late" })).status).toBe(403);
  await bootstrap.fill(`/admins/${lead.id}/edit`, { disabled: "true" });
  expect(await isSignedIn(visitor)).toBe(false);
  await bootstrap.fill(
    "/admins",
    { dual_control: undefined, bootstrap_token_retired: "true" },
    "/admins/settings",
  );
  expect(await isSignedIn(bootstrap)).toBe(false);
});

it("shows a token once, and replacing one's own keeps this session alone", async () => {
  const service = await start();
  const bootstrap = await signedIn(service);
  const tokenOn = ({ text }) => /tfa_[\w-]{43}/.exec(text)?.[0];
  const first = tokenOn(await bootstrap.fill("/admins/new", { name: "auditor" }));
  expect(tokenOn(await bootstrap.get("/admins/1"))).toBeUndefined();

  const [here, elsewhere] = [await signedIn(service, first), await signedIn(service, first)];
  const page = await here.get("/admins");
  const second = tokenOn(await here.submit(page, "/admins/me/token"));
  expect((await here.submit(page, "/admins/me/token")).status, "a reload").toBe(403);
  expect([await isSignedIn(here), await isSignedIn(elsewhere)]).toEqual([true, false]);
  expect(await isSignedIn(await signedIn(service, second))).toBe(true);
});

it("answers a body that is too large, and a path that names nothing, with a page", async () => {
  const service = await start();
  const visitor = await signedIn(service);
  const large = { csrf: await visitor.csrf(), name: "x".repeat(MAX_ADMIN_BYTES) };
  const replies = [
    await visitor.get("/methods/7"),
    await visitor.get("/methods/seven"),
    await visitor.get("/audit/1"),
    await visitor.get("/nowhere"),
    await visitor.get("/audit?since=yesterday"),
    await visitor.post("/connections/new", large),
  ];
  expect(replies.map(({ status }) => status)).toEqual([404, 404, 404, 404, 400, 413]);
  for (const { markup } of replies) expect(markup).toMatch(/^<!doctype html>.*Request id/s);
});
