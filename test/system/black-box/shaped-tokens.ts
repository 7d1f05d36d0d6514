import { createLocalJWKSet, decodeJwt, decodeProtectedHeader, jwtVerify } from "jose";
import { beforeAll, expect, it } from "vitest";
import { uniqueName } from "../../support/client.ts";
import { signedIn } from "../../support/console.ts";
import { clientWith, isActive, postForm, privilegedWorkload, tokenFrom } from "../../support/oauth.ts";
import { k8sByKeys, methodFor, oidc } from "../../support/workloads.ts";

const TAGS = "https://aws.amazon.com/tags";

export function shapedTokens(world) {
  let introspector = {};
  beforeAll(async () => {
    introspector = await privilegedWorkload(world, ["tokenferry:introspect"]);
  });
  const loginWith = async (method, claims) =>
    world.client.attempt(method, await oidc.credential(world, { claims }));

  it("leaves the token as it was while no field is set, and shows the defaults", async () => {
    const connection = await world.client.createConnection();
    const method = await methodFor(world, oidc, {}, { app_connection_id: connection.id });
    expect(connection.token_format).toBe("access_token");
    expect(method).toMatchObject({ token_subject: null, token_claims: null, other_app_connection_ids: [] });
    const token = await tokenFrom(world, method);
    expect(decodeProtectedHeader(token).typ).toBe("at+jwt");
    expect(Object.keys(decodeJwt(token)).join()).toBe(
      "iss,aud,sub,client_id,method_id,app_connection_id,scope,tags,workload,iat,exp,jti",
    );
    const sentBack = await world.client.admin("PATCH", `/app-connections/${connection.id}`, connection);
    expect(sentBack.body.version).toBe(1);
  });

  it.each([
    ["access_token", "at+jwt", 200],
    ["jwt", "JWT", 401],
    ["jwt_svid", "JWT", 401],
  ])(
    "issues an %s with the typ %s, which the admin API answers with %i, and none is exchanged",
    async (token_format, typ, status) => {
      const scopes = ["tokenferry:read"];
      const { id } = await world.client.createConnection({
        audience: `${world.issuer}/workload-identity`,
        scopes,
        token_format,
      });
      const fields = { app_connection_id: id, scopes, token_subject: "spiffe://ci.example/ledger" };
      const method = await methodFor(world, oidc, {}, fields);
      const token = await tokenFrom(world, method);
      expect(decodeProtectedHeader(token)).toEqual({ typ, alg: expect.any(String), kid: expect.any(String) });

      const whoami = await clientWith(world, token).admin("GET", "/whoami");
      expect([whoami.status, whoami.body.name]).toEqual([
        status,
        status === 200 ? `${method.id}:job:ledger` : undefined,
      ]);
      expect(await world.client.verdict(method, { oidc_token: token })).toBe("401 own_token");
      expect(await isActive(world, introspector, token)).toBe(true);
      await postForm(world.client, "/oauth/revoke", { token });
      expect(await isActive(world, introspector, token)).toBe(false);
    },
  );

  it("publishes its keys as a SPIFFE bundle, and issues a JWT-SVID only for a SPIFFE ID in a literal domain", async () => {
    const { id, audience } = await world.client.createConnection({ token_format: "jwt_svid" });
    const save = (token_subject) =>
      world.client.saveMethod(oidc.type, oidc.config(world), { app_connection_id: id, token_subject });
    for (const unfit of [undefined, "ci:{{claims.repo}}", "spiffe://{{claims.repo}}/x"])
      expect((await save(unfit)).body.message).toMatch(/^token_subject: must give a SPIFFE ID/);

    const method = (await save("spiffe://ci.example/{{claims.repo}}")).body;
    const { keys, ...bundle } = (await world.client.send("/.well-known/spiffe-bundle.json")).body;
    expect([bundle, keys.map(({ use }) => use)]).toEqual([{ spiffe_refresh_hint: 300 }, ["jwt-svid"]]);
    const verifiers = createLocalJWKSet({ keys: keys.map(({ use, ...key }) => key) });
    const { body } = await loginWith(method, { repo: "acme/ledger" });
    expect((await jwtVerify(body.cv_jwt, verifiers, { audience })).payload.sub).toBe(
      "spiffe://ci.example/acme/ledger",
    );
    for (const repo of ["../admin", "a b", "a//b"])
      expect((await loginWith(method, { repo })).log.reason).toBe("subject_not_spiffe_id");
  });

  it("refuses the logins of a method whose connection became one for JWT-SVIDs, warns, and still disables it", async () => {
    const { id } = await world.client.createConnection();
    const method = await methodFor(
      world,
      oidc,
      {},
      { app_connection_id: id, token_subject: "spiffe://{{claims.domain}}/x" },
    );
    const changed = await world.client.admin("PATCH", `/app-connections/${id}`, { token_format: "jwt_svid" });
    expect(changed.body.warnings).toEqual([expect.stringContaining(`(id ${method.id})`)]);
    expect((await loginWith(method, { domain: "prod.example" })).log.reason).toBe("subject_not_spiffe_id");
    expect((await world.client.admin("PATCH", `/methods/${method.id}`, { disabled: true })).status).toBe(200);
  });

  it("fills in a subject and claims, keeps a lone value's type, and logs the workload by its own subject", async () => {
    const token_claims = {
      [TAGS]: { principal_tags: { repo: ["{{ claims.repo }}"] } },
      run: "{{claims.run}}",
      label: "run-{{claims.run}}/{{claims.ok}}",
      rest: [
        "{{claims.ok}}",
        "{{claims.groups}}",
        '{{claims."a.b".c}}',
        "{{claims.none}}",
        "{{claims.empty}}",
        7,
      ],
      active: false,
    };
    const method = await methodFor(
      world,
      oidc,
      {},
      { token_subject: "ci:{{claims.repo}}:{{workload.subject}}", token_claims },
    );
    const claims = {
      repo: "acme/ledger",
      run: 42,
      ok: true,
      groups: ["a"],
      "a.b": { c: { d: 1 } },
      none: null,
      empty: "",
    };
    const { body, log } = await loginWith(method, claims);
    const expected = {
      sub: "ci:acme/ledger:job:ledger",
      [TAGS]: { principal_tags: { repo: ["acme/ledger"] } },
      run: 42,
      label: "run-42/true",
      rest: [true, ["a"], { d: 1 }, null, "", 7],
    };
    expect(decodeJwt(body.cv_jwt)).toMatchObject({ ...expected, active: false });
    expect(log.workload.subject).toBe("job:ledger");
    expect(await isActive(world, introspector, body.cv_jwt)).toBe(true);

    const dryRun = await world.client.admin(
      "POST",
      `/methods/${method.id}/explain`,
      await oidc.credential(world, { claims }),
    );
    expect(dryRun.body).toMatchObject({
      allowed: true,
      token_format: "access_token",
      claims: expected,
      warnings: [],
    });
  });

  it("gives each pod of one method its own subject", async () => {
    const token_subject = "k8s:{{workload.namespace}}:{{workload.service_account}}";
    const method = await methodFor(world, k8sByKeys, { allowed_sa_names: ["*"] }, { token_subject });
    for (const name of ["api", "worker"]) {
      const { body } = await world.client.attempt(method, await k8sByKeys.credential(world, { name }));
      expect(decodeJwt(body.cv_jwt).sub).toBe(`k8s:ledger:${name}`);
    }
  });

  it("refuses a value that could pass for another, and tells the admin which", async () => {
    const fields = {
      token_subject: "ci:{{claims.a}}:x",
      token_claims: { text: "<{{claims.b}}>", whole: "{{claims.c}}" },
    };
    const method = await methodFor(world, oidc, {}, fields);
    const reasonFor = async (changes) =>
      (await loginWith(method, { a: "a", b: "b", c: "c", ...changes })).log.reason;
    for (const value of [undefined, "", null, ["v"], { v: 1 }, "v:>"]) {
      expect(await reasonFor({ a: value })).toBe("subject_template_failed");
      expect(await reasonFor({ b: value })).toBe("claims_template_failed");
    }
    expect(await reasonFor({ c: undefined })).toBe("claims_template_failed");
    expect(await reasonFor({ c: "é".repeat(2100) })).toBe("templated_output_too_large");

    const { status, log } = await loginWith(method, { a: "prod:deploy" });
    expect([status, log.failed_checks]).toEqual([
      401,
      [expect.objectContaining({ expected: '{{claims.a}}: a value without ":"', presented: "prod:deploy" })],
    ]);
  });

  it("edits the new fields in the console, and shows the trust of a preset's connection", async () => {
    const visitor = await signedIn(world.target);
    const form = await visitor.get("/connections/new?for=vault");
    const audience = `https://${uniqueName("vault")}.example`;
    const { location } = await visitor.submit(form, "/connections/new", {
      name: uniqueName("vault"),
      audience,
    });
    const id = Number(/connections\/(\d+)\/setup\?for=vault$/.exec(location)[1]);
    expect((await world.client.admin("GET", `/app-connections/${id}`)).body.token_format).toBe("jwt");

    const method = await methodFor(
      world,
      oidc,
      {},
      { token_claims: { old: 1, nested: { gone: 1, kept: 2 } } },
    );
    const edit = `/methods/${method.id}/edit`;
    const token_claims = { nested: { kept: 2 }, toString: "<b>" };
    const typed = {
      token_subject: "ci:{{workload.subject}}",
      token_claims: JSON.stringify(token_claims),
      other_app_connection_ids: id,
    };
    expect((await visitor.fill(edit, { ...typed, token_claims: "{" })).text).toContain(
      "Further claims: is not valid JSON",
    );
    expect((await visitor.fill(edit, typed)).status).toBe(303);
    await visitor.fill(edit);
    const { body } = await world.client.admin("GET", `/methods/${method.id}`);
    expect([body.version, body.token_claims, body.other_app_connection_ids]).toEqual([2, token_claims, [id]]);
    expect((await visitor.get(`/methods/${method.id}`)).markup).toContain("&lt;b&gt;");

    const { script } = (await world.client.admin("GET", `/app-connections/${id}/setup?for=vault`)).body;
    expect(script).toContain('"sub": "ci:job:ledger"');
    expect((await visitor.get(`/connections/${id}/setup?for=vault`)).text).toContain(script);
    const dryRun = await visitor.fill(`/methods/${method.id}/dry-run`, {
      credential: await oidc.token(world),
      resource: audience,
    });
    expect(dryRun.text).toContain(`"aud": "${audience}"`);
  });
}
