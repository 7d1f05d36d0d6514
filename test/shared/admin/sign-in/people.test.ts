import { describe, expect, it } from "vitest";
import { startOidcIssuer } from "../../../../cli/demo/stand-ins/oidc.ts";
import { nodeFetch } from "../../../../functions/runtime/node/fetch.ts";
import { randomSecret, sha256 } from "../../../../shared/util/digest.ts";
import { createVisitor } from "../../../support/console.ts";
import {
  CLIENT_SECRET,
  commandCodeFor,
  redeemCommandCode,
  signInAs,
  startIdentityProvider,
} from "../../../support/identity-provider.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import { namedAdmin, privilegedWorkload } from "../../../support/oauth.ts";
import {
  approveAs,
  person,
  restoreInto,
  startAdminWorld,
  startSsoWorld,
  statusOf,
} from "../../../support/people.ts";
import { dumpStore } from "../../../support/raw-store.ts";

async function outcomeFor({ target, provider }, account: string, options = {}) {
  const { reply } = await signInAs(target, provider, account, options);
  return reply.status === 303 ? "in" : /Reason (\w+?)Request/.exec(reply.text)?.[1];
}

describe("a person", () => {
  it("is one admin, under one name, however often they sign in and whatever they call themselves", async () => {
    const world = await startSsoWorld();
    const [first, ben] = [await person(world, "ada"), await person(world, "ben")];
    await first.admin("PATCH", "/settings", { dual_control: true });
    const held = await first.admin("POST", "/app-connections", { name: "ledger" });

    world.provider.accounts.ada.email = "ben@example.com";
    const second = await person(world, "ada");
    expect(second).toMatchObject({ kind: "admin", id: first.id, name: "ada@example.com" });
    expect((await approveAs(second, held)).status).toBe(403);
    expect((await approveAs(ben, held)).body.status).toBe("approved");
    expect((await first.admin("GET", "/audit?resource=app_connection")).body.items).toMatchObject([
      { actor: { id: first.id, name: "ada@example.com" }, approved_by: [{ name: "ben@example.com" }] },
    ]);
  });

  it.each([
    ["a name that is taken", { email: "ada@example.com" }, "ada@example.com (2)"],
    ["the bootstrap token's", { email: "Bootstrap", name: "bootstrap (recovery)" }, "ben"],
    [
      "an address that is not verified",
      { email: "chief@example.com", email_verified: false, name: "Ben" },
      "Ben",
    ],
    ["a name with a line break", { email: "a\nb", preferred_username: "5:job" }, "ben"],
  ])("does not get %s", async (_which, claims, name) => {
    const world = await startSsoWorld();
    await person(world, "ada");
    Object.assign(world.provider.accounts.ben, claims);
    expect((await person(world, "ben")).name).toBe(name);
  });

  it("loses every session, and their say, when a sign-in shows that they have left the group", async () => {
    const world = await startSsoWorld();
    const [ada, ben] = [await person(world, "ada"), await person(world, "ben"), await person(world, "cy")];
    await ada.admin("PATCH", "/settings", { dual_control: true });
    const held = await ada.admin("POST", "/app-connections", { name: "ledger" });

    world.provider.accounts.ada.groups = ["audit"];
    expect((await person(world, "ada")).permissions).toEqual(["read"]);
    expect([await statusOf(ada), (await approveAs(ben, held)).status]).toEqual([401, 409]);
    world.provider.accounts.ada.groups = [];
    expect(await outcomeFor(world, "ada")).toBe("not_admitted");
    world.provider.accounts.ada.groups = ["ops"];
    expect([(await person(world, "ada")).id, await statusOf(ada)]).toEqual([ada.id, 401]);
  });

  it.each([
    ["their group is taken off the list", { admin_groups: ["other"] }, 401],
    ["the client changes", { client_id: "other", client_secret: "x" }, 401],
    ["single sign-on is removed", null, 401],
    ["another group is added", { viewer_groups: ["audit", "more"] }, 200],
    ["the client secret is replaced", { client_secret: "new" }, 200],
  ])("keeps a session only while it is backed: %s", async (_when, sso, status) => {
    const world = await startSsoWorld();
    const ada = await person(world, "ada");
    expect(await statusOf(world.client, "PATCH", "/settings", { sso })).toBe(200);
    expect(await statusOf(ada)).toBe(status);
    await world.client.admin("PATCH", "/settings", { sso: world.provider.settings });
    expect([await statusOf(ada), await statusOf(await person(world, "ada"))]).toEqual([status, 200]);
  });

  it("cannot approve what they asked for under another client, where they had another id", async () => {
    const world = await startSsoWorld();
    const ada = await person(world, "ada");
    const held = await ada.admin("POST", "/approvals", { action: "wipe", payload: {} });
    world.clock.advance({ seconds: 1 });
    const changed = await world.client.admin("PATCH", "/settings", {
      sso: { client_id: "other", client_secret: "x" },
    });
    expect(changed.body.warnings.join()).toContain("A suspension does not follow them");
    await world.client.admin("PATCH", "/settings", { sso: world.provider.settings });
    expect((await approveAs(await person(world, "ben"), held)).body.message).toContain("shut out since");
  });

  it.each(["the settings", "the provider"])(
    "does not get back a request that %s voided, by coming in through another group",
    async (cause) => {
      const world = await startSsoWorld({}, { admin_groups: ["ops", "other"] });
      const held = await (await person(world, "ada")).admin("POST", "/approvals", {
        action: "wipe",
        payload: {},
      });
      world.clock.advance({ seconds: 1 });
      world.provider.accounts.ada.groups = [];
      if (cause === "the settings")
        await world.client.admin("PATCH", "/settings", { sso: { admin_groups: ["other"] } });
      else await outcomeFor(world, "ada");
      world.provider.accounts.ada.groups = world.provider.accounts.ben.groups = ["other"];
      const [ada, ben] = [await person(world, "ada"), await person(world, "ben")];
      expect((await approveAs(ben, held)).status).toBe(409);
      expect(
        (await approveAs(ben, await ada.admin("POST", "/approvals", { action: "wipe", payload: {} }))).status,
      ).toBe(200);
      const next = await startAdminWorld();
      expect(
        (
          await restoreInto(
            next.client,
            (await ada.admin("GET", "/backup")).body.items.filter(({ id }) => id === ada.id),
          )
        ).admin.status,
      ).toBe(200);
    },
  );

  it("cannot void their own removal by signing in with other groups", async () => {
    const world = await startSsoWorld();
    const [ada, ben, cy] = [
      await person(world, "ada"),
      await person(world, "ben"),
      await person(world, "cy"),
    ];
    await ada.admin("PATCH", "/settings", { dual_control: true });
    const held = await ada.admin("PATCH", `/admins/${cy.id}`, { disabled: true });
    world.provider.accounts.cy.groups = ["ops", "audit"];
    const again = await person(world, "cy");
    expect([(await approveAs(ben, held)).status, await statusOf(again)]).toEqual([200, 401]);
    expect((await ada.admin("GET", `/admins/${cy.id}`)).body).toMatchObject({
      version: 3,
      sso: { groups: ["audit", "ops"] },
    });
  });

  it("has 8 hours from the sign-in, in the browser and in a command that logs in late", async () => {
    const world = await startSsoWorld();
    const ada = await person(world, "ada");
    world.clock.advance({ hours: 7, minutes: 59 });
    const { token } = (await redeemCommandCode(world.client, await commandCodeFor(ada.browser))).body;
    const late = () => world.client.admin("GET", "/whoami", undefined, { authorization: `Bearer ${token}` });
    expect((await late()).body.expires_at).toBe(ada.expires_at);
    world.clock.advance({ minutes: 1 });
    expect([(await late()).status, await statusOf(ada), (await ada.browser.get("/methods")).status]).toEqual([
      401, 401, 303,
    ]);
  });

  it("has ten minutes to come back from the provider", async () => {
    const world = await startSsoWorld();
    expect(await outcomeFor(world, "ada", { editAnswer: () => world.clock.advance({ minutes: 10 }) })).toBe(
      "not_started",
    );
  });

  it("gets no lasting token by any route", async () => {
    const world = await startSsoWorld();
    const ada = await person(world, "ada");
    const { state } = (await ada.admin("GET", "/backup")).body.items.find(({ kind }) => kind === "admin");
    const chosen = `tfa_${randomSecret()}`;
    const token_hash = await sha256(chosen);
    const { sso, ...plain } = state;
    const restore = (id, state) =>
      statusOf(ada, "POST", "/restore", {
        kind: "admin",
        id,
        state: { ...state, id, token_hash },
        overwrite: true,
      });

    expect(await statusOf(ada, "POST", "/admins/me/token")).toBe(403);
    expect(await statusOf(ada, "POST", "/admins", { name: "me-again", role: "viewer" })).toBe(403);
    expect(await statusOf(ada, "PATCH", `/admins/${ada.id}`, { token_hash })).toBe(400);
    expect([await restore(ada.id, state), await restore(77, { ...plain, name: "me-again" })]).toEqual([
      400, 403,
    ]);
    await restore(ada.id, plain);
    expect((await ada.browser.post("/admins/me/token", { csrf: await ada.browser.csrf() })).status).toBe(403);
    expect((await ada.admin("GET", "/whoami", undefined, { authorization: `Bearer ${chosen}` })).status).toBe(
      401,
    );
    expect((await createVisitor(world.target).fill("/sign-in", { token: ada.token })).status).toBe(401);

    world.oidc = await forThisTest(startOidcIssuer());
    const ownWorkload = await privilegedWorkload({ ...world, client: ada }, ["tokenferry:admin"]);
    expect(await statusOf(ownWorkload, "POST", "/admins", { name: "me-again", role: "admin" })).toBe(403);

    // Nor when a server is started with it in its settings, after it has ended.
    await ada.admin("POST", "/logout");
    expect(await statusOf(world.startInstance({ bootstrapToken: ada.token }).client)).toBe(401);
  });

  it("has the role that the provider gives, and is kept out by a record that is disabled", async () => {
    const world = await startSsoWorld();
    const vi = await person(world, "vi");
    expect(await statusOf(vi, "POST", "/app-connections", { name: "a" })).toBe(403);
    expect(await statusOf(world.client, "PATCH", `/admins/${vi.id}`, { role: "admin" })).toBe(400);
    const shown = (await vi.admin("GET", `/admins/${vi.id}`)).body;
    expect(await statusOf(world.client, "PATCH", `/admins/${vi.id}`, { ...shown, disabled: true })).toBe(200);
    expect([await statusOf(vi), await outcomeFor(world, "vi")]).toEqual([401, "disabled"]);
  });
});

describe("the command's token", () => {
  it("is given once, within a minute, to whoever has the verifier", async () => {
    const world = await startSsoWorld();
    const { browser } = await person(world, "ada");
    const redeem = async (body) => (await redeemCommandCode(world.client, body)).status;
    const [body, late] = [await commandCodeFor(browser), await commandCodeFor(browser)];
    expect([
      await redeem({ ...body, code_verifier: randomSecret() }),
      await redeem(body),
      await redeem(body),
    ]).toEqual([401, 200, 401]);
    world.clock.advance({ minutes: 1 });
    expect(await redeem(late)).toBe(401);
  });

  it("ends by logging out, which leaves the browser in, and by signing out there", async () => {
    const world = await startSsoWorld();
    const [ada, ben] = [await person(world, "ada"), await person(world, "ben")];
    expect(await statusOf(ada, "POST", "/logout")).toBe(204);
    expect([await statusOf(ada), (await ada.browser.get("/methods")).status]).toEqual([401, 200]);
    await ben.browser.fill("/methods", {}, "/sign-out");
    expect(await statusOf(ben)).toBe(401);
  });

  it.each([{ port: "80" }, { port: "5000@other.example" }, { redirect_uri: "https://other.example" }])(
    "goes nowhere else than to a local port: %j",
    async (change) => {
      const { browser } = await person(await startSsoWorld(), "ada");
      const request = { port: 5000, state: randomSecret(), challenge: randomSecret(), ...change };
      expect((await browser.get(`/sso/command?${new URLSearchParams(request)}`)).status).toBe(400);
      expect((await browser.post("/sso/command", { ...request, csrf: await browser.csrf() })).status).toBe(
        400,
      );
    },
  );
});

describe("providers", () => {
  it("Entra: a person is their oid, and cannot become a second one by leaving a scope out", async () => {
    const tid = crypto.randomUUID();
    const world = await startSsoWorld(
      { path: `/${tid}/v2.0`, hasFullIdTokens: true },
      { groups_claim: "roles" },
    );
    const claims = { tid, oid: crypto.randomUUID(), roles: ["ops"], preferred_username: "ada@corp.example" };
    Object.assign(world.provider.accounts, {
      "pairwise-1": claims,
      "pairwise-2": claims,
      guest: { ...claims, tid: "other" },
    });
    expect((await person(world, "pairwise-1")).id).toBe((await person(world, "pairwise-2")).id);
    expect(await outcomeFor(world, "pairwise-1", { editLink: (link) => link.set("scope", "openid") })).toBe(
      "no_stable_id",
    );
    expect(await outcomeFor(world, "guest")).toBe("wrong_issuer");
    expect(world.provider.requests).not.toContain("/me");
  });

  it("Google: the hd claim and a verified address on the list, with iss in either form", async () => {
    const issuer = "https://accounts.google.com";
    const deployment = await startAdminWorld();
    const provider = await forThisTest(
      startIdentityProvider(deployment.issuer, { issuer, hasFullIdTokens: true }),
    );
    const fetch = (url, init) => nodeFetch(url.replace(issuer, provider.url), init);
    const world = { ...deployment.startInstance({ fetch }), provider };
    const { client_id, client_secret } = provider.settings;
    const sso = { issuer, client_id, client_secret, domain: "Example.com", admin_emails: "Kay@example.com" };
    expect(await statusOf(world.client, "PATCH", "/settings", { sso })).toBe(200);
    const kay = { email: "KAY@example.com", email_verified: true, hd: "example.com" };
    const cases = [
      [kay, "in"],
      [{ ...kay, hd: undefined }, "wrong_domain"],
      [{ ...kay, hd: "other.example" }, "wrong_domain"],
      [{ ...kay, email_verified: false }, "email_not_verified"],
      [{ ...kay, email: "\u212aay@example.com" }, "not_admitted"],
    ];
    for (const [claims, outcome] of cases) {
      provider.accounts.kay = claims;
      expect(await outcomeFor(world, "kay"), JSON.stringify(claims)).toBe(outcome);
    }
    provider.accounts.kay = kay;
    provider.spoil({ claims: { iss: "accounts.google.com" } });
    expect((await person(world, "kay")).id).toBe(1);
  });

  it("Okta: a thin ID token is completed from the userinfo", async () => {
    const world = await startSsoWorld();
    world.provider.spoil({ claims: { groups: undefined } });
    expect((await person(world, "ada")).permissions).toContain("write");
  });

  it.each([
    ["realm_access.roles", { realm_access: { roles: ["ops"] } }],
    ["https://example.com/groups", { "https://example.com/groups": "ops" }],
  ])("groups can be in the claim %s", async (groups_claim, claims) => {
    const world = await startSsoWorld({}, { groups_claim });
    world.provider.accounts.kay = claims;
    expect([await outcomeFor(world, "kay"), await outcomeFor(world, "ada")]).toEqual(["in", "no_groups"]);
  });

  it.each([
    ["a Basic header alone", { configuration: { clientAuthMethods: ["client_secret_basic"] } }, {}],
    ["a public client", { client: { token_endpoint_auth_method: "none" } }, { client_secret: null }],
  ])("the provider may take %s", async (_what, options, sso) => {
    expect(await outcomeFor(await startSsoWorld(options, sso), "ada")).toBe("in");
  });
});

describe("the settings", () => {
  const sso = {
    issuer: "https://idp.example",
    client_id: "console",
    client_secret: CLIENT_SECRET,
    admin_groups: "ops",
  };

  it.each([
    [{ issuer: "http://idp.example" }, "sso.issuer: must use https"],
    [{ issuer: "https://169.254.169.254" }, "sso.issuer: names a link-local"],
    [{ issuer: "https://idp.example/.well-known/openid-configuration" }, "must be the issuer itself"],
    [{ issuer: "https://login.microsoftonline.com/common/v2.0" }, "your own Entra tenant"],
    [{ issuer: "https://accounts.google.com" }, "Google's tokens have no groups"],
    [{ admin_emails: ["a@example.com"] }, "sso.domain: is required"],
    [{ admin_groups: [] }, "Nobody could sign in"],
    [{ admin_groups: ["*"] }, "no wildcard"],
    [{ admin_group: ["ops"] }, "Did you mean admin_groups?"],
    [{ sealed_client_secret: "v1.a.b" }, "is not a field here"],
  ])("refuse %j", async (change, message) => {
    const { client } = await startAdminWorld();
    const { status, body } = await client.admin("PATCH", "/settings", { sso: { ...sso, ...change } });
    expect([status, body.message]).toEqual([400, expect.stringContaining(message)]);
  });

  it("never show or store the client secret, take a reply back, and do not send the secret elsewhere", async () => {
    const world = await startAdminWorld();
    const { admin } = world.client;
    const saved = (await admin("PATCH", "/settings", { sso })).body;
    expect(saved.sso).toMatchObject({
      has_client_secret: true,
      redirect_uri: `${world.issuer}/console/sso/callback`,
    });
    for (const same of [saved, { sso }])
      expect((await admin("PATCH", "/settings", same)).body).toEqual(saved);
    expect(
      (await admin("PATCH", "/settings", { sso: { issuer: "https://other.example" } })).body.message,
    ).toContain("must be given again");
    for (const path of ["/audit", "/backup"]) await admin("GET", path);
    const everything = [world.client.transcript.replies, world.entries, await dumpStore(world)];
    expect(JSON.stringify(everything)).not.toContain(CLIENT_SECRET);
  });

  it("wait under dual control, and require_sso then leaves each person one voice", async () => {
    const world = await startSsoWorld();
    const [lead, peer, viewer] = [
      await namedAdmin(world),
      await namedAdmin(world),
      await namedAdmin(world, "viewer"),
    ];
    const ada = await person(world, "ada");
    expect((await lead.admin("PATCH", "/settings", { dual_control: true })).body.warnings.join()).toContain(
      "counts as two",
    );
    expect(await statusOf(lead, "PATCH", "/settings", { sso: { admin_groups: ["ops", "staff"] } })).toBe(202);
    expect((await lead.admin("PATCH", "/settings", { require_sso: true })).body.message).toContain(
      "this would leave 1",
    );

    const ben = await person(world, "ben");
    const byToken = await peer.admin("POST", "/app-connections", { name: "a" });
    expect((await approveAs(ada, await lead.admin("PATCH", "/settings", { require_sso: true }))).status).toBe(
      200,
    );
    expect([await statusOf(lead), await statusOf(viewer), await statusOf(ben)]).toEqual([401, 401, 200]);
    expect((await approveAs(ada, byToken)).status).toBe(409);
    expect((await ada.admin("PATCH", "/settings", { sso: null })).body.message).toContain(
      "require_sso: needs sso",
    );
  });

  it("stop a workload's earlier request for an admin with a token", async () => {
    const world = await startAdminWorld();
    world.oidc = await forThisTest(startOidcIssuer());
    const [lead, peer, ci] = [
      await namedAdmin(world),
      await namedAdmin(world),
      await privilegedWorkload(world, ["tokenferry:admin"]),
    ];
    await lead.admin("PATCH", "/settings", { dual_control: true });
    const held = await ci.admin("POST", "/admins", { name: "lasting", role: "admin" });
    await approveAs(peer, await lead.admin("PATCH", "/settings", { sso }));
    expect([(await approveAs(lead, held)).body.status, (await approveAs(peer, held)).status]).toEqual([
      "pending",
      403,
    ]);
  });

  it("move to a new store with their people, and under another secret", async () => {
    const world = await startSsoWorld();
    const [ada] = [await person(world, "ada"), await person(world, "ben")];
    await ada.admin("PATCH", "/settings", { dual_control: true, require_sso: true });
    const { items } = (await ada.admin("GET", "/backup")).body;
    const next = {
      ...(await startAdminWorld()).startInstance({ secret: "n".repeat(32) }),
      provider: world.provider,
    };

    expect((await restoreInto(next.client, items)).settings.body.message).toContain(
      "client_secret: was encrypted under another",
    );
    expect((await restoreInto(next.client, items, { source_secret: "s".repeat(32) })).settings.status).toBe(
      200,
    );
    expect(await person(next, "ada")).toMatchObject({ id: ada.id, name: ada.name });
  });
});
