import { describe, expect, it } from "vitest";
import { createSigningKey } from "../../../cli/demo/stand-ins/signing-keys.ts";
import { Outage } from "../../../shared/util/errors.ts";
import { formatLogLine } from "../../../shared/util/log.ts";
import { createClient } from "../../support/client.ts";
import { signedIn } from "../../support/console.ts";
import {
  createDpopKey,
  GRANTS,
  namedAdmin,
  postForm,
  privilegedWorkload,
  tokenFrom,
} from "../../support/oauth.ts";
import { dumpStore } from "../../support/raw-store.ts";
import { resign, tamper } from "../../support/tokens.ts";
import { ACCOUNT, k8sByReview, methodFor, oidc, WORKLOADS } from "../../support/workloads.ts";
import { publicRequests } from "../fuzz/public-requests.ts";
import { build, send } from "../fuzz/requests.ts";
import { isAdminApi, ROUTES, startFencedWorld } from "../fuzz/world.ts";
import { createSecretList } from "./secrets.ts";

/** A world whose every request and reply is searched for secrets, and whose replies are kept for the scan. */
async function startWatchedWorld() {
  const world = await startFencedWorld();
  const secrets = createSecretList();
  const replies = [];
  const { fetch } = world.target;

  function collect(text: string, jwtKind: string) {
    for (const [, signature] of text.matchAll(/eyJ[\w-]+\.[\w-]+\.([\w-]{40,})/g))
      secrets.add(jwtKind, signature);
    for (const [, signature] of text.matchAll(/Signature=([0-9a-f]{64})/g))
      secrets.add("AWS signature", signature);
    for (const [token] of text.matchAll(/IQoJ[\w+/=%]+/g))
      secrets.add("AWS session token", decodeURIComponent(token));
    for (const [token] of text.matchAll(/tfa_[\w-]{43}/g)) secrets.add("admin token", token);
  }
  world.target.fetch = async (url, init = {}) => {
    collect(`${init.body} ${JSON.stringify(init.headers)}`, "credential");
    const response = await fetch(url, init);
    const text = await response.clone().text();
    collect(text, "issued token");
    // These replies are there to hand a secret over, once.
    const handsOver = response.ok && /"(cv_jwt|access_token|token)":"/.test(text);
    if (!handsOver) replies.push(`${[...response.headers]} ${text}`);
    // So that the recorder's budget for refusals never runs out.
    if (response.status >= 400) world.clock.advance({ seconds: 0.2 });
    return response;
  };
  return { ...world, client: createClient(world.target), secrets, replies };
}

/** Each type: allowed, refused in several ways, and with a provider that fails and quotes the request. All explained too. */
async function runLogins(world) {
  const { client } = world;
  const stranger = await createSigningKey("RS256");
  async function loginAndExplain(method, credential) {
    await client.admin("POST", `/methods/${method.id}/explain`, credential);
    return (await client.attempt(method, credential)).log.outcome;
  }

  for (const workload of WORKLOADS) {
    const provider = world[workload.provider];
    const isAws = workload.type === "aws_iam";
    const method = await methodFor(world, workload, isAws ? {} : { single_use: true });
    const valid = await workload.credential(world);
    const token = valid[workload.field];
    const role = (name) => world.sts.assumeRole({ account: ACCOUNT, role: name });
    const spoiled = isAws
      ? await Promise.all(
          [
            { credentials: { ...role("ledger-etl"), secretAccessKey: "wrong" } },
            { credentials: role("other") },
            { audience: "https://other.example.com" },
            { signedAt: Date.now() - 3_600_000 },
            { parameters: "Action=AssumeRole&Version=2011-06-15" },
            { endpoint: world.oidc.url },
          ].map((changes) => workload.credential(world, changes)),
        )
      : [
          token,
          `${token}.${token}`,
          JSON.stringify({ token }),
          tamper(token, { jti: "other" }),
          await resign(token, stranger),
          ...(await Promise.all(
            [{ exp: 1 }, { aud: token }, { iss: token, sub: token }, { nbf: token }].map((claims) =>
              resign(token, provider.keys.current, claims),
            ),
          )),
        ].map((text) => ({ [workload.field]: text }));

    for (const status of [500, 403, 200]) {
      world.hosts.set(provider.url, async (request) => {
        const quoted = JSON.stringify([request.url, [...request.headers], await request.text()]);
        return new Response(quoted, { status, headers: { "content-type": "application/json" } });
      });
      // A key URL of its own, so that no cached key hides the fault.
      const { bundle_endpoint_url: bundle } = workload.config(world);
      const fresh = `${provider.url}/${workload.type}/${status}`;
      const config =
        isAws || workload === k8sByReview
          ? {}
          : bundle
            ? { bundle_endpoint_url: fresh }
            : { jwks_uri: fresh };
      const cold = await methodFor(world, workload, config);
      expect(await loginAndExplain(cold, valid), workload.name).toBe("unavailable");
      await client.admin("POST", `/methods/${cold.id}/check`);
    }
    world.hosts.set(provider.url, provider.handle);

    expect(await loginAndExplain(method, valid), workload.name).toBe("allowed");
    for (const credential of spoiled)
      expect(await loginAndExplain(method, credential), workload.name).toBe("refused");
  }
}

/** Every public route as it should be called, and then with a token in each field in turn. */
async function runPublicRoutes(world, adminToken: string) {
  const misplaced = [await oidc.token(world), adminToken];
  for (const valid of await publicRequests(world)) {
    expect((await send(world, build(valid))).status, valid.route).toBeLessThan(400);
    const part = valid.json ? "json" : "form";
    // An AdmissionReview is not ours to edit: the reply must repeat its uid.
    const fields = valid.route.includes("/k8s/") ? [] : Object.keys(valid[part] ?? {});
    for (const field of fields) {
      for (const token of misplaced)
        await send(world, build({ ...valid, [part]: { ...valid[part], [field]: token } }));
    }
  }
}

async function runBoundTokens(world) {
  const { method } = await privilegedWorkload(world, ["tokenferry:read"], { require_binding: ["dpop"] });
  const key = await createDpopKey();
  const proofFor = (path, claims = {}) =>
    key.proof(world.issuer + path, { iat: Math.floor(world.clock.now() / 1000), ...claims });
  const form = { ...GRANTS.bearer(await oidc.token(world)), client_id: method.client_id };
  const dpop = await proofFor("/oauth/token");
  const replies = [];
  for (const headers of [{ dpop }, { dpop }, {}])
    replies.push(await postForm(world.client, "/oauth/token", form, headers));

  const token = replies[0].body.access_token;
  const proof = await proofFor("/workload-identity/whoami", { htm: "GET", token });
  for (const scheme of ["DPoP", "DPoP", "Bearer"])
    replies.push(
      await world.client.admin("GET", "/whoami", undefined, {
        authorization: `${scheme} ${token}`,
        dpop: proof,
      }),
    );
  expect(replies.map(({ status }) => status)).toEqual([200, 400, 400, 200, 401, 401]);
}

async function runOwnOutages(world) {
  const method = await methodFor(world, oidc, { single_use: true });
  const [key] = await world.services.deployedKeys();
  const body = JSON.stringify({
    method_id: method.id,
    ...(await oidc.credential(world, { claims: { jti: "own" } })),
  });
  const failures = [
    new Outage("signer_unavailable", "Down."),
    // An error that nobody expected, and that quotes its input.
    new TypeError(`Cannot read ${body}`),
  ];
  const changes = failures.flatMap((error) => [
    { deployedKeys: () => [{ ...key, sign: () => Promise.reject(error) }] },
    { store: { get: () => Promise.reject(error) } },
  ]);
  for (const change of changes) {
    const { target } = world.startFencedInstance(change);
    const reply = await target.fetch(`${world.issuer}/workload-identity/login`, { method: "POST", body });
    expect(reply.status).toBe(503);
    world.secrets.add("credential", JSON.parse(body).oidc_token.split(".")[2]);
    world.replies.push(await reply.text());
  }
}

/** Reviewer and admin tokens pass through saves, refused saves, an approval and a sign-in. */
async function runAdminWork(world, admin) {
  const { client } = world;
  const reviewer_token = world.kubernetes.reviewerToken;
  const method = await methodFor(world, k8sByReview);
  for (const config of [
    { api_server_url: 7 },
    { reviewer_tokn: reviewer_token },
    { reviewer_token: [reviewer_token] },
  ])
    expect((await client.saveMethod("k8s_sa", { ...k8sByReview.config(world), ...config })).status).toBe(400);
  await client.admin("POST", `/methods/${method.id}/validate`, { config: { reviewer_token } });
  await (await namedAdmin(world)).admin("POST", "/admins/me/token");
  await namedAdmin(world);
  await postForm(client, "/oauth/revoke", { token: await tokenFrom(world, await methodFor(world, oidc)) });

  expect((await client.admin("PATCH", "/settings", { dual_control: true })).status).toBe(200);
  const opaque = "an-opaque-reviewer-token-that-is-no-jwt-0123456789";
  world.secrets.add("reviewer token", opaque);
  const held = await admin.admin("PATCH", `/methods/${method.id}`, { config: { reviewer_token: opaque } });
  expect(held.status).toBe(202);

  const visitor = await signedIn(world.target, admin.token);
  for (const page of ["/audit", "/refusals", `/methods/${method.id}`, `/approvals/${held.body.id}`])
    await visitor.get(page);
  for (const route of ROUTES.filter((each) => isAdminApi(each) && each.startsWith("GET"))) {
    const path = route.replace("GET /workload-identity", "");
    await admin.admin("GET", path.replace(":id", path.includes("methods") ? method.id : 1));
  }
}

it("no log line, stored record or reply holds a secret, after a run over everything", {
  timeout: 180_000,
}, async () => {
  const world = await startWatchedWorld();
  const { secrets } = world;
  secrets.add("bootstrap token", world.target.adminToken);
  const admin = await namedAdmin(world);
  await runLogins(world);
  await runPublicRoutes(world, admin.token);
  await runBoundTokens(world);
  await runOwnOutages(world);
  await runAdminWork(world, admin);

  // Every write too, since refusals are pushed out of the store by later ones.
  const records = [...(await dumpStore(world)), ...world.commits.flat()].map(
    ({ key, value }) => `${key} ${value}`,
  );
  const log = world.entries.map(formatLogLine);
  expect([...secrets.kinds].sort()).toEqual([
    "AWS session token",
    "AWS signature",
    "admin token",
    "bootstrap token",
    "credential",
    "issued token",
    "reviewer token",
  ]);
  for (const folder of [
    "config/audit",
    "config/approval-content",
    "login/refusals",
    "login/used",
    "login/revoked",
    "login/session",
  ])
    expect(
      records.some((record) => record.startsWith(`${folder}/`)),
      folder,
    ).toBe(true);

  expect(secrets.findIn(log)).toEqual([]);
  expect(secrets.findIn(records)).toEqual([]);
  expect(secrets.findIn(world.replies)).toEqual([]);
});

describe("the search", () => {
  const secret = "IQoJ+/3k9ZxW0qLmN4vB7cY2tR8uE5aS1dF6gH==";
  const secrets = createSecretList();
  secrets.add("a secret", secret);

  it.each([
    ["whole", secret],
    ["in part", secret.slice(9, 29)],
    ["in a URL", encodeURIComponent(secret)],
    ["in base64, behind other text", btoa(`Bearer ${secret}`)],
    ["in hex", Buffer.from(secret).toString("hex")],
  ])("finds a secret %s", (_name, text) => {
    expect(secrets.findIn(["nothing here, in more than 20 characters", `{"a":"${text}"}`])).toHaveLength(1);
  });
});
