import * as fc from "fast-check";
import { decodeJwt } from "jose";
import { afterAll, beforeAll, beforeEach, expect, it } from "vitest";
import { startStandIns } from "../../../../cli/demo/stand-ins/all.ts";
import { replacing } from "../../../../shared/util/merge-patch.ts";
import { startDeployment } from "../../../support/in-process.ts";
import { ACCOUNT, aws, azure, gcp, k8sByReview, oidc, spiffe } from "../../../support/workloads.ts";

// Each run saves a method, logs workloads in, previews a change, saves it, and sends the very same logins again.

const SEED = 20_261_224;
const world = {};
beforeAll(async () => {
  Object.assign(world, await startStandIns());
});
afterAll(() => world.stop?.());
beforeEach(async () => {
  const { startInstance } = await startDeployment();
  // One for each run, because an instance stores only a sample of so many refusals.
  const newInstance = () => Object.assign(world, startInstance({ now: Date.now }));
  const { client } = newInstance();
  const own = await client.createConnection({ scopes: ["read", "write"] });
  Object.assign(world, { newInstance, own, other: await client.createConnection({ scopes: ["read"] }) });
});

const one = (...values) => fc.constantFrom(...values);
const maybe = (arbitrary, freq = 2) => fc.option(arbitrary, { nil: undefined, freq });
const seldom = (arbitrary) => fc.oneof({ arbitrary: fc.constant(undefined), weight: 6 }, arbitrary);
const some = (...values) => fc.subarray(values, { minLength: 1 });
const NAMES = ["a", "b", "ab", "a.b"];
const guidOf = (name: string) => `0000000${NAMES.indexOf(name)}-0000-4000-8000-000000000000`;
const claimRules = fc.record({
  team: seldom(one("red", "r*", ["blue", "green"], { not: "green" }, { all: ["r*", "green"] })),
  "run.id": seldom(one("7", "true", "1*", { not: ["7"] })),
});
const claims = fc.record({
  team: maybe(one("red", "blue", ["green", "red"], null), 5),
  run: maybe(fc.record({ id: one(7, "7", true, 1e21, 10) }), 5),
});

/** For each type: the rules that a method may have, and the credential and subject of a workload with a name. */
const KINDS = [
  {
    workload: oidc,
    runs: 60,
    rules: fc.record({
      subject: one("job:*", "job:*", "job:a*", "*b", "job:a"),
      allowed_subjects: seldom(some("job:a.b", "job:(a|b)", "job:.+")),
      custom_claim_rules: claimRules,
      expected_issuer: seldom(seldom(one("https://other.example"))),
    }),
    changes: (name, claims) => ({ subject: `job:${name}`, claims }),
    subject: (name) => `job:${name}`,
  },
  {
    workload: k8sByReview,
    rules: fc.record({ allowed_namespaces: some("a", "b", "a*"), allowed_sa_names: some("*", "ab", "*b") }),
    changes: (name) => ({ namespace: name[0], name }),
    subject: (name) => `system:serviceaccount:${name[0]}:${name}`,
  },
  {
    workload: aws,
    rules: fc.record({
      allowed_arns: some(
        ...["iam::#:role/a", "iam::#:role/path/b", "iam::#:role/a.+", "sts::#:assumed-role/b/s-.*"].map(
          (end) => `arn:aws:${end.replace("#", ACCOUNT)}`,
        ),
      ),
    }),
    changes: (role) => ({ credentials: world.sts.assumeRole({ account: ACCOUNT, role, session: "s-1" }) }),
    subject: (name) => `arn:aws:iam::${ACCOUNT}:role/${name}`,
  },
  {
    workload: gcp,
    rules: fc.record({
      allowed_emails: maybe(
        some(...NAMES.map((name) => `${name.toUpperCase()}@demo.iam.gserviceaccount.com`)),
      ),
      custom_claim_rules: fc.record({
        email: one("*@demo.iam.gserviceaccount.com", "a*@demo.iam.gserviceaccount.com"),
      }),
    }),
    changes: (name) => ({
      email: `${name}@demo.iam.gserviceaccount.com`,
      subject: `10${NAMES.indexOf(name)}`,
    }),
    subject: (name) => `10${NAMES.indexOf(name)}`,
  },
  {
    workload: azure,
    rules: fc.record({
      allowed_object_ids: some(...NAMES.map(guidOf)),
      tenant_id: seldom(seldom(one(guidOf("a")))),
    }),
    changes: (name) => ({ objectId: guidOf(name), version: name.length === 1 ? 1 : 2 }),
    subject: guidOf,
  },
  {
    workload: spiffe,
    rules: fc.record({
      allowed_spiffe_ids: some(...["a", "a.b", "a.*", "[ab]"].map((end) => `spiffe://example\\.com/${end}`)),
      trust_domain: seldom(seldom(one("example.org"))),
    }),
    changes: (name) => ({ path: `/${name}` }),
    subject: (name) => `spiffe://example.com/${name}`,
  },
];

function versions({ rules, workload }) {
  return fc.record({
    rules,
    audience: seldom(one("another")),
    disabled: seldom(seldom(one(true))),
    scopes: seldom(one(["read"], ["write"])),
    tags: one([], ["t"], ["t"]),
    hasOther: one(true, true, false),
    token_subject: seldom(
      one(
        "x:{{workload.subject}}",
        "y:{{workload.type}}",
        ...(workload === oidc ? ["z:{{claims.team}}"] : []),
      ),
    ),
  });
}

function bodyOf({ workload }, { rules, audience, hasOther, ...fields }) {
  const config = {
    ...workload.config(world),
    allowed_subjects: undefined,
    allowed_emails: undefined,
    expected_audience: audience ?? world.issuer,
  };
  for (const [name, value] of Object.entries(rules)) if (value !== undefined) config[name] = value;
  return JSON.parse(
    JSON.stringify({ ...fields, other_app_connection_ids: hasOther ? [world.other.id] : [], config }),
  );
}

const logins = fc.uniqueArray(
  fc.record({
    name: one(...NAMES),
    claims,
    asks: fc.record({
      scope: seldom(one("read", "write")),
      tags: seldom(one("t")),
      resource: seldom(one("other")),
    }),
  }),
  { selector: ({ name }) => name, minLength: 3 },
);

async function prepare(kind, version, wanted) {
  const { client } = world.newInstance();
  const { config, ...fields } = bodyOf(kind, version);
  const created = {
    ...fields,
    name: crypto.randomUUID(),
    type: kind.workload.type,
    app_connection_id: world.own.id,
    config,
  };
  const method = (await client.admin("POST", "/methods", created)).body;
  const bodies = await Promise.all(
    wanted.map(async ({ name, claims, asks }) => ({
      method_id: method.id,
      ...asks,
      resource: asks.resource && world.other.audience,
      ...(await kind.workload.credential(world, kind.changes(name, claims))),
    })),
  );
  /** The issued sub of each login, or the names of the checks that failed. */
  async function logIn(indexes = bodies.keys()) {
    const results = [];
    for (const index of indexes) {
      const reply = await client.login(bodies[index]);
      expect([200, 401]).toContain(reply.status);
      const { failed_checks, claims_verified } = await client.logEntry(reply);
      results.push({
        sub: reply.body.cv_jwt && decodeJwt(reply.body.cv_jwt).sub,
        failed: failed_checks?.map(({ name }) => name),
        claims_verified,
      });
    }
    return results;
  }
  return { method, config, logIn };
}

it.each(KINDS)(
  "for $workload.name, a preview's verdict is what the same login gets after the change",
  async (kind) => {
    const seen = new Set();
    await fc.assert(
      fc.asyncProperty(versions(kind), versions(kind), logins, async (old, next, wanted) => {
        const { method, config, logIn } = await prepare(kind, old, wanted);
        const before = await logIn();
        const body = bodyOf(kind, next);
        const patch = {
          disabled: false,
          scopes: null,
          token_subject: null,
          ...body,
          config: replacing(config, body.config),
        };
        const preview = (await world.client.admin("POST", `/methods/${method.id}/preview`, patch)).body;
        expect((await world.client.admin("GET", `/methods/${method.id}`)).body.version).toBe(1);
        expect((await world.client.admin("PATCH", `/methods/${method.id}`, patch)).status).toBe(200);
        const after = await logIn();

        for (const [index, { name }] of wanted.entries()) {
          const [was, is] = [before[index], after[index]];
          const found = ["kept", "lost", "gained", "unknown", "still_refused"].flatMap((list) =>
            preview[list]
              .filter(({ subject }) => subject === kind.subject(name))
              .map((item) => ({ list, ...item })),
          );
          // A credential that was refused before anything vouched for it is only someone's word.
          const list = was.sub
            ? is.sub
              ? "kept"
              : "lost"
            : was.claims_verified && (is.sub ? "gained" : "still_refused");
          expect(
            found.map((item) => item.list),
            name,
          ).toEqual(list ? [list] : []);
          expect(found[0]?.checks?.map((check) => check.name)).toEqual(list ? is.failed : undefined);
          const isRenamed = list === "kept" && was.sub !== is.sub;
          expect(found[0]?.issued_sub).toEqual(isRenamed ? { before: was.sub, after: is.sub } : undefined);
          seen.add(list).add(isRenamed && "renamed");
        }
      }),
      { seed: SEED, numRuns: kind.runs ?? 20 },
    );
    expect([...seen]).toEqual(expect.arrayContaining(["kept", "lost", "gained", "still_refused", "renamed"]));
  },
);

it.each(KINDS)(
  "for $workload.name, tightening keeps all who were seen and lets nobody new in",
  async (kind) => {
    let narrowed = 0;
    await fc.assert(
      fc.asyncProperty(kind.rules, claims, some(0, 1, 2, 3), async (rules, claims, early) => {
        const wanted = NAMES.map((name) => ({ name, claims, asks: {} }));
        const { method, logIn } = await prepare(kind, { rules }, wanted);
        const admitted = (await logIn(early)).flatMap(({ sub }, at) => (sub ? early[at] : []));
        const { status, body } = await world.client.admin("GET", `/methods/${method.id}/tighten`);
        expect(status).toBe(admitted.length > 0 ? 200 : 409);
        if (status !== 200) return;
        expect([body.preview.kept.length, body.preview.lost, body.preview.gained]).toEqual([
          admitted.length,
          [],
          [],
        ]);
        if (body.patch)
          expect((await world.client.admin("PATCH", `/methods/${method.id}`, body.patch)).status).toBe(200);
        expect((await world.client.admin("GET", `/methods/${method.id}/tighten`)).body.patch).toBeNull();
        expect((await logIn()).flatMap(({ sub }, index) => (sub ? index : []))).toEqual(admitted);
        narrowed += Number(body.patch !== null);
      }),
      { seed: SEED, numRuns: 12 },
    );
    expect(narrowed).toBeGreaterThan(1);
  },
);
