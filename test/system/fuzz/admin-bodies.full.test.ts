import * as fc from "fast-check";
import { decodeJwt } from "jose";
import { expect, it } from "vitest";
import { publicJwk } from "../../../cli/demo/stand-ins/signing-keys.ts";
import { populate } from "../../support/backups.ts";
import { createCa } from "../../support/certificates.ts";
import { namedAdmin, tokenFrom } from "../../support/oauth.ts";
import { publicPem } from "../../support/tokens.ts";
import { k8sByReview, methodFor, oidc, spiffe, WORKLOADS } from "../../support/workloads.ts";
import { createTally, FUZZ_TIMEOUT, runs } from "./generators.ts";
import { build, everyWrongField, expectContract, requestEdit, send } from "./requests.ts";
import { isAdminApi, ROUTES, startFencedWorld } from "./world.ts";

const PREFIX = "/workload-identity";
const SSO = {
  issuer: "https://idp.example",
  client_id: "a",
  client_secret: "b",
  scopes: ["c"],
  groups_claim: "d.e",
  admin_groups: ["f"],
  domain: "example.com",
  viewer_emails: ["g@example.com"],
};
const batchOf =
  ({ id, type, config }) =>
  (n) => ({
    changes: [
      { action: "create", resource: "app_connection", body: { name: `batch-${n}` } },
      {
        action: "create",
        resource: "method",
        body: { name: `batch-${n}`, type, config },
        app_connections: [`batch-${n}`],
      },
      { action: "update", resource: "method", id, version: 1, body: { tags: ["t"] } },
    ],
  });
const TAKES_NO_BODY = /^(GET|DELETE) |\/(check|token|approve|reject|withdraw|unsuspend|logout|reseal)$/;

/** For each route that reads a body: valid bodies, as functions of a number that keeps their names apart. */
async function adminRequests(world) {
  const { methods, admin } = await populate(world);
  const job = methods.find(({ workload }) => workload === oidc);
  const key = world.oidc.keys.current;
  const { bundle_endpoint_url: _url, ...mesh } = spiffe.config(world);
  const configs = [
    ...WORKLOADS.slice(0, 7).map((workload) => [workload.type, workload.config(world)]),
    ["k8s_sa", { ...k8sByReview.config(world), ca_cert_pem: (await createCa()).pem }],
    ["spiffe", { ...mesh, trust_bundle: world.spiffe.bundle() }],
    ["spiffe", { ...mesh, trust_bundle_pem: publicPem(key) }],
    [
      "oidc_generic",
      {
        ...oidc.config(world),
        jwks: { keys: [publicJwk(key)] },
        custom_claim_rules: { "a.b": ["x*", 1] },
        single_use: true,
      },
    ],
  ];
  const settings = {
    description: "d",
    scopes: ["read"],
    tags: ["t"],
    token_ttl_seconds: 60,
    max_logins_per_minute: 9,
    token_subject: "ci:{{workload.subject}}",
    token_claims: { "https://aws.amazon.com/tags": { principal_tags: { type: ["{{workload.type}}"] } } },
    other_app_connection_ids: [42],
  };
  const collections = {
    "/app-connections": [
      (await world.client.createConnection()).id,
      { audience: "a", scopes: ["read"], require_binding: ["dpop"], token_format: "jwt" },
    ],
    "/cluster-issuers": [1, { public_keys: publicPem(key) }],
    "/admins": [admin.id, { role: "viewer", expires_at: "2999-01-05 15:00Z" }],
  };
  const backup = (await world.client.admin("GET", "/backup")).body.items;
  const records = [
    ...new Map(
      backup.map((record) => [`${record.kind} ${"sealed_reviewer_token" in record.state}`, record]),
    ).values(),
  ];
  const login = { ...(await oidc.credential(world)), scope: "read" };
  const { jti } = decodeJwt(await tokenFrom(world, job));
  const action = { action: "mfa_disable", payload: { user: "a" } };
  const approval = (await admin.admin("POST", "/approvals", action)).body;

  const request = (route, id, body) => ({ route, parameters: { id: String(id) }, body });
  const named = (body) => (n) => ({ name: `fuzz-${n}`, ...body });
  return [
    ...Object.entries(collections).flatMap(([path, [id, body]]) => [
      ...[`POST ${path}`, `POST ${path}/validate`].map((route) => request(route, id, named(body))),
      ...[`PATCH ${path}/:id`, `POST ${path}/:id/validate`].map((route) => request(route, id, () => body)),
    ]),
    ...configs.map(([type, config]) =>
      request("POST /methods", 0, named({ type, app_connection_id: 42, config })),
    ),
    ...["POST /methods/validate", "POST /methods/preview"].map((route) =>
      request(
        route,
        0,
        named({ type: oidc.type, app_connection_id: 42, config: oidc.config(world), ...settings }),
      ),
    ),
    request("POST /methods/:id/preview", job.id, () => ({
      ...settings,
      config: { subject: "a" },
      app_connections: [{ id: 42, disabled: true }],
    })),
    request("POST /blocks", 0, (n) => ({
      method_id: job.id,
      subject: `job:${n}`,
      reason: "r",
      expires_at: "2999-01-05",
    })),
    request("PATCH /blocks/:id", 1, () => ({ reason: "r", expires_at: "2999-01-05" })),
    request("POST /methods/:id/explain", job.id, () => login),
    request("POST /revocations", 0, () => ({ jti })),
    request("POST /revocations", 0, () => ({ method_id: job.id })),
    ...records.map((record) => request("POST /restore", 0, () => ({ ...record, overwrite: true }))),
    ...["PATCH /methods/:id", "POST /methods/:id/validate"].map((route) =>
      request(route, job.id, () => ({ ...settings, config: { allowed_subjects: ["job:.+"] } })),
    ),
    request("POST /approvals", 0, () => action),
    { ...request("POST /approvals/:id/redeem", approval.id, () => action), isNeverValid: true },
    // Neither is for the bootstrap token while dual control is off. The next test sends them as a named admin.
    { ...request("POST /admins/:id/suspend", admin.id, () => ({ reason: "r" })), isNeverValid: true },
    { ...request("POST /batches", 0, batchOf(job)), isNeverValid: true },
    request("PATCH /settings", 0, () => ({ sso: SSO })),
    // Last: an edit may switch dual control on, which holds every later change.
    request("PATCH /settings", 0, () => ({ dual_control: false, workload_retention_days: 30 })),
  ];
}

it(
  "a refused admin body changes nothing, and an accepted one leaves a store that reads",
  FUZZ_TIMEOUT,
  async () => {
    const world = await startFencedWorld();
    const requests = await adminRequests(world);
    const withBodies = ROUTES.filter((route) => isAdminApi(route) && !TAKES_NO_BODY.test(route));
    expect(new Set(requests.map(({ route }) => route))).toEqual(
      new Set(withBodies.map((route) => route.replace(PREFIX, ""))),
    );
    const { counts, add } = createTally();
    const headers = { authorization: `Bearer ${world.target.adminToken}` };
    let sent = 0;

    async function attempt({ route, parameters, body }, edit = undefined) {
      const request = build(
        { route: route.replace(" ", ` ${PREFIX}`), parameters, json: body(sent++) },
        edit,
      );
      world.commits.length = 0;
      const reply = await send(world, { ...request, headers });
      add(reply.status);
      expectContract(world, request, reply);
      // A dry run may fetch an issuer's keys, which are then kept.
      const written = world.commits.flat().filter(({ key }) => !key.startsWith("login/issuer-keys/"));
      if (reply.status >= 400 || /\/(validate|explain|preview)$/.test(route)) expect(written).toEqual([]);
      return reply;
    }

    for (const [index, valid] of requests.entries()) {
      const unchanged = await attempt(valid);
      expect(unchanged.status < 300, `${valid.route} ${unchanged.text}`).toBe(!valid.isNeverValid);
      const { seed, ...options } = runs(60, everyWrongField(valid.body(0)));
      await fc.assert(
        fc.property(requestEdit, async (edit) => void (await attempt(valid, edit))),
        { ...options, seed: seed + index },
      );
    }
    for (const status of [200, 201, 400])
      expect(counts[status], `replies with ${status}`).toBeGreaterThan(50);

    for (const route of ROUTES.filter((each) => isAdminApi(each) && /^GET [^:]*$/.test(each))) {
      const reply = await send(world, build({ route, headers }));
      expect(reply.status, `${route} ${reply.text}`).toBe(200);
    }
    // Saving makes no network call, so not even the fence was met.
    expect(world.strays).toEqual([]);
  },
);

it(
  "a batch or a suspension is answered by the contract, and a refused one changes nothing",
  FUZZ_TIMEOUT,
  async () => {
    const world = await startFencedWorld();
    const [lead, , viewer] = [
      await namedAdmin(world),
      await namedAdmin(world),
      await namedAdmin(world, "viewer"),
    ];
    const bodies = {
      "/batches": batchOf(await methodFor(world, oidc)),
      [`/admins/${viewer.id}/suspend`]: () => ({ reason: "r" }),
    };
    await lead.admin("PATCH", "/settings", { dual_control: true });
    for (const [path, body] of Object.entries(bodies)) {
      expect((await lead.admin("POST", path, body(0))).status).toBeLessThan(300);
      const property = fc.property(requestEdit, async (edit) => {
        const request = build({ route: `POST ${PREFIX}${path}`, json: body(1) }, edit);
        world.commits.length = 0;
        const reply = await send(world, { ...request, headers: { authorization: `Bearer ${lead.token}` } });
        expectContract(world, request, reply);
        if (reply.status >= 400) expect(world.commits).toEqual([]);
      });
      await fc.assert(property, runs(200, everyWrongField(body(1))));
    }
  },
);

it("any query or path of an admin's read is answered by the contract", FUZZ_TIMEOUT, async () => {
  const world = await startFencedWorld();
  await populate(world);
  const headers = { authorization: `Bearer ${world.target.adminToken}` };
  const reads = ROUTES.filter((route) => isAdminApi(route) && route.startsWith("GET"));
  const queries = [
    { cursor: "1", limit: "2" },
    { q: "a" },
    { since: "2027-01-05 15:00Z" },
    { cursor: "3:a" },
    { type: "spiffe", health: "failing", unused_since: "2027-01-05", too_wide: "true" },
    { method_id: "1", seen_since: "2027-01-05", cursor: "1.6a.a" },
    { all: "true", verified: "false", limit: "2" },
  ];
  world.commits.length = 0;

  await fc.assert(
    fc.property(
      fc.constantFrom(...reads),
      fc.constantFrom(...queries),
      requestEdit,
      async (route, query, edit) => {
        const parameters = route.includes(":") ? { id: "1", request_id: crypto.randomUUID() } : undefined;
        const request = build({ route, query, parameters }, edit);
        expectContract(world, request, await send(world, { ...request, headers }));
      },
    ),
    runs(1000),
  );
  const recordsBackup = (writes) => writes.some(({ value }) => value?.includes('"action":"backup"'));
  const others = world.commits.filter((writes) => !recordsBackup(writes)).flat();
  expect(others.filter(({ key }) => key.startsWith("config/"))).toEqual([]);
});
