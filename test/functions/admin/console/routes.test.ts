import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { allRoutes } from "../../../../functions/all-routes.ts";
import { createApp } from "../../../../functions/http/app.ts";
import { sha256 } from "../../../../shared/util/digest.ts";
import { uniqueName } from "../../../support/client.ts";
import { createAdmin, createVisitor, formsIn, signedIn } from "../../../support/console.ts";
import { GITHUB, playGitHub } from "../../../support/github.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import { startTestService } from "../../../support/service.ts";

// From the app's own route table, so a new page is tested without being listed. Only exceptions are listed.
const ALL = createApp({ issuer: "https://id.example.com" }, ...allRoutes({}))
  .routes.filter(({ path }) => path.startsWith("/console"))
  .flatMap(({ method, path }) =>
    (method === "ALL" ? ["GET", "POST"] : [method]).map((each) => `${each} ${path.slice("/console".length)}`),
  );
const PUBLIC = [
  "GET /assets/console.css",
  "GET /assets/console.js",
  "GET /assets/icon.svg",
  "GET /sign-in",
  "POST /sign-in",
  // Steps of a sign-in, which test/shared/admin/sign-in/ spoils one by one.
  "GET /sso",
  "GET /sso/callback",
  "GET /sso/command",
  "POST /sso/command/token",
];
const GUARDED = ALL.filter((route) => !PUBLIC.includes(route));
const POSTS = GUARDED.filter((route) => route.startsWith("POST") && route !== "POST /*");
const VIEWERS_POSTS = [
  "POST /sign-out",
  "POST /methods/:id/dry-run",
  "POST /methods/:id/check",
  "POST /admins/me/token",
  "POST /sso/command",
];

/** A deployment in which every route's parameters name something real. */
async function startDeployment() {
  const github = await playGitHub();
  const service = await startTestService({ hosts: github.hosts });
  const { client, issuer } = service;
  const scopes = ["tokenferry:admin"];
  const connection = await client.createConnection({ audience: `${issuer}/workload-identity`, scopes });
  const config = { expected_issuer: GITHUB, subject: "repo:acme/ledger:*" };
  const method = await client.createMethod("oidc_generic", config, {
    app_connection_id: connection.id,
    scopes,
  });
  const login = async (audience: string) =>
    (await client.login({ method_id: method.id, oidc_token: await github.token(audience) })).body;
  const viewer = await createAdmin(service, "viewer");
  const [lead, second] = [await createAdmin(service, "admin"), await createAdmin(service, "admin")];
  await client.admin("POST", "/approvals", { action: "mfa_disable", payload: {} });
  const parameters = {
    ":id": 1,
    ":preset": "github",
    ":hash": await sha256("repo:acme/ledger:ref:refs/heads/main"),
    ":request_id": (await login("another")).request_id,
    ":kid": (await client.admin("GET", "/keys")).body.items[0].kid,
    "*": "nowhere",
  };
  return Object.assign(service, {
    github,
    viewer,
    lead,
    second,
    workloadToken: (await login(method.audience)).cv_jwt,
    pathOf: (route: string) => route.split(" ")[1].replace(/:\w+|\*/g, (name) => parameters[name]),
    auditTrail: async () => (await client.admin("GET", "/audit?limit=1000")).body.items,
  });
}

describe("every console route", () => {
  let service: Awaited<ReturnType<typeof startDeployment>>;
  let admin: Awaited<ReturnType<typeof signedIn>>;
  let viewer: typeof admin;
  let trail: object[];

  beforeAll(async () => {
    service = await startDeployment();
    [admin, viewer] = [
      await signedIn(service, service.lead.token),
      await signedIn(service, service.viewer.token),
    ];
    trail = await service.auditTrail();
  });
  afterAll(() => service?.stop());

  async function expectSentToSignIn(route: string, visitor, headers = {}) {
    const path = service.pathOf(route);
    if (route.startsWith("GET")) {
      expect((await visitor.get(path, { headers })).location).toMatch(/^\/console\/sign-in/);
      return;
    }
    const reply = await visitor.post(path, { csrf: await admin.csrf(), version: 1 }, headers);
    expect(reply.status).toBe(401);
    expect(await service.auditTrail()).toEqual(trail);
  }

  async function expectForbidden(route: string, visitor, values, headers, reason: string) {
    const reply = await visitor.post(service.pathOf(route), { version: 1, ...values }, headers);
    expect([reply.status, reply.text]).toEqual([403, expect.stringContaining(reason)]);
    expect(await service.auditTrail()).toEqual(trail);
  }

  it("is found in the table", () => {
    expect(ALL).toEqual(expect.arrayContaining([...PUBLIC, ...VIEWERS_POSTS, "POST /keys/:kid/withdraw"]));
  });

  it.each(GUARDED)("%s is refused with no session", (route) =>
    expectSentToSignIn(route, createVisitor(service)),
  );

  it.each(GUARDED)("%s is refused with a workload's token, as a header or as the cookie", (route) => {
    const visitor = createVisitor(service, new Map([["tokenferry_session", service.workloadToken]]));
    return expectSentToSignIn(route, visitor, { authorization: `Bearer ${service.workloadToken}` });
  });

  it("a workload that may use the admin API still cannot sign in", async () => {
    const token = service.workloadToken;
    expect(
      (await service.client.admin("GET", "/methods", undefined, { authorization: `Bearer ${token}` })).status,
    ).toBe(200);
    expect((await createVisitor(service).fill("/sign-in", { token })).status).toBe(401);
  });

  it.each(POSTS)("%s is refused without its session's CSRF token", async (route) => {
    for (const values of [{}, { csrf: "" }, { csrf: await viewer.csrf() }])
      await expectForbidden(route, admin, values, {}, "not from your current session");
  });

  it.each([...POSTS, "POST /sign-in"])(
    "%s is refused from another site, even with the token",
    async (route) => {
      const csrf = await admin.csrf();
      for (const headers of [
        { origin: "https://other.example" },
        { origin: "null" },
        { "sec-fetch-site": "cross-site" },
        { "sec-fetch-site": "same-site" },
      ])
        await expectForbidden(route, admin, { csrf }, headers, "from another site");
    },
  );

  it.each(POSTS.filter((route) => !VIEWERS_POSTS.includes(route)))(
    "%s is refused to a viewer",
    async (route) =>
      expectForbidden(route, viewer, { csrf: await viewer.csrf() }, {}, "A viewer can only read"),
  );

  const PAGES = GUARDED.filter((route) => route.startsWith("GET") && !["GET /", "GET /*"].includes(route));

  it.each(PAGES)("%s shows a viewer no write control", async (route) => {
    const { status, markup } = await viewer.get(service.pathOf(route));
    expect(status).toBe(/\/(new|edit|block|sso)\b/.test(route) ? 403 : 200);
    const allowed = VIEWERS_POSTS.map((post) => `/console${service.pathOf(post)}`);
    expect(formsIn(markup).filter(({ action }) => !allowed.includes(action))).toEqual([]);
    expect(markup).not.toMatch(/href="[^"]*\/(new|edit|block|sso)\b/);
  });

  it.each(PAGES)("%s changes nothing, cannot be framed or cached, and has nothing inline", async (route) => {
    const { status, headers, markup } = await admin.get(service.pathOf(route));
    expect(status).toBe(200);
    expect(headers.get("cache-control")).toBe("no-store");
    expect(headers.get("content-security-policy")).toMatch(/^default-src 'none'; .*frame-ancestors 'none'/);
    expect(headers.get("content-security-policy")).not.toContain("unsafe");
    expect(markup).not.toMatch(/<style|<script(?![^>]* src="\/console\/)|<[^>]* (style|on\w+)=/);
    expect(markup).not.toContain(service.lead.token);
    expect(await service.auditTrail()).toEqual(trail);
  });
});

describe("under dual control", () => {
  const rule = { "config.subject": "repo:acme/*" };
  /** For each form: the page that it is on, what is typed, and all that it may add to the audit trail. */
  const FORMS = {
    "POST /methods/new/:preset": [
      "/methods/new/github",
      { name: "wide", app_connection_id: 1, ...rule },
      "request approval",
    ],
    "POST /methods/:id/edit": ["/methods/1/edit", rule, "request approval"],
    "POST /methods/:id/tighten": ["/methods/1/tighten", {}, "request approval"],
    "POST /blocks/:id/lift": ["/blocks", {}, "request approval"],
    "POST /methods/:id/enable": ["/methods/2", {}, "request approval", "/methods/2/enable"],
    "POST /methods/:id/delete": ["/methods/1", {}, "request approval"],
    "POST /connections/new": ["/connections/new", { name: "wide" }, "request approval"],
    "POST /connections/:id/edit": [
      "/connections/1/edit",
      { scopes: "tokenferry:admin all" },
      "request approval",
    ],
    "POST /connections/:id/delete": ["/connections/3", {}, "request approval", "/connections/3/delete"],
    "POST /admins/new": ["/admins/new", { name: "accomplice", role: "admin" }, "request approval"],
    "POST /admins/:id/edit": ["/admins/1/edit", { role: "admin" }, "request approval"],
    "POST /admins/:id/delete": ["/admins/1", {}, "request approval"],
    "POST /admins/settings": [
      "/admins",
      { require_sso: undefined, dual_control: "false" },
      "request approval",
    ],
    "POST /admins/sso": ["/admins/sso", { "sso.admin_groups": "everyone" }, "request approval"],
    "POST /admins/sso/remove": ["/admins", {}, "request approval"],
    "POST /admins/:id/unsuspend": ["/admins", {}, "request approval", "/admins/4/unsuspend"],
    // These take access away, or are a step of an approval, and never wait. A wider rule is sent along, to no effect.
    "POST /methods/:id/disable": ["/methods/1", rule, "update method"],
    "POST /methods/:id/block": ["/methods/1/block", { subject: "a" }, "create block"],
    "POST /methods/:id/revoke": ["/methods/1", {}, "create method_revocation"],
    "POST /keys/:kid/withdraw": ["/keys", {}, "create key_withdrawal"],
    "POST /admins/:id/suspend": ["/admins/1", {}, "suspend admin"],
    "POST /admins/me/token": ["/admins", {}, "replace_token admin"],
    "POST /approvals/:id/approve": ["/approvals/1", {}, "approve approval"],
    "POST /approvals/:id/reject": ["/approvals/1", {}, "reject approval"],
    // These change nothing.
    "POST /methods/new": ["/methods/new", { token: "a.b.c" }],
    "POST /methods/:id/dry-run": ["/methods/1/dry-run", { credential: "a.b.c" }],
    "POST /methods/:id/check": ["/methods/1", {}],
    "POST /sign-out": ["/methods", {}],
  };

  async function startUnderDualControl() {
    const service = await forThisTest(startDeployment());
    const { client } = service;
    await client.createMethod(
      "oidc_generic",
      { expected_issuer: GITHUB, subject: "repo:acme/old:*" },
      { disabled: true },
    );
    await client.createConnection({ name: uniqueName("unused") });
    await client.admin("POST", "/blocks", { method_id: 1, subject: "repo:acme/ledger:pull_request" });
    const { id } = await createAdmin(service, "viewer");
    await client.admin(
      "POST",
      `/admins/${id}/suspend`,
      {},
      { authorization: `Bearer ${service.lead.token}` },
    );
    const sso = { issuer: "https://idp.example", client_id: "console", admin_groups: "ops" };
    expect((await client.admin("PATCH", "/settings", { dual_control: true, sso })).status).toBe(200);
    return service;
  }

  // The one that is left out is on a page for people who use single sign-on, and changes no record.
  it.each(POSTS.filter((route) => route !== "POST /sso/command"))(
    "%s widens no access without an approval",
    async (route) => {
      expect(Object.keys(FORMS), "A new form needs a case here.").toContain(route);
      const service = await startUnderDualControl();
      const [page, values, expected, action = service.pathOf(route)] = FORMS[route];
      const before = await service.auditTrail();
      const reply = await (await signedIn(service, service.lead.token)).fill(page, values, action);

      const added = (await service.auditTrail()).slice(0, -before.length);
      expect(
        added.map(({ action, resource }) => `${action} ${resource}`),
        reply.text,
      ).toEqual(expected ? [expected] : []);
      if (expected === "request approval")
        expect(reply.location ?? reply.markup).toContain("/console/approvals/2");
      expect((await service.client.admin("GET", "/methods/1")).body.config.subject).toBe(
        "repo:acme/ledger:*",
      );
    },
  );

  it("a held change is shown as a difference, and applies when another admin approves it", async () => {
    const service = await startUnderDualControl();
    const [lead, second] = [
      await signedIn(service, service.lead.token),
      await signedIn(service, service.second.token),
    ];
    await lead.fill("/methods/1/edit", { ...rule, scopes: "", "scopes:inherit": "true" });
    const own = await lead.get("/approvals/2");
    expect(own.text).toContain("Nothing has changed yet");
    expect(own.markup).not.toContain("/approvals/2/approve");
    expect((await lead.post("/approvals/2/approve", { csrf: await lead.csrf() })).status).toBe(403);

    const shown = await second.get("/approvals/2");
    expect(shown.text).toMatch(/config\.subject\s*repo:acme\/ledger:\*repo:acme\/\*/);
    expect(shown.text).toMatch(/scopes\s*tokenferry:adminall of the connection's/);
    await second.submit(shown, "/approvals/2/approve");
    expect((await service.client.admin("GET", "/methods/1")).body.config.subject).toBe("repo:acme/*");
  });

  it("the bootstrap token's session can only read", async () => {
    const service = await startUnderDualControl();
    const bootstrap = await signedIn(service);
    expect((await bootstrap.get("/methods")).text).toContain("bootstrap · read only");
    expect((await bootstrap.post("/methods/1/disable", { csrf: await bootstrap.csrf() })).status).toBe(403);
  });
});
