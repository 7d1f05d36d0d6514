import { oidc, spiffe } from "../../../support/workloads.ts";
import {
  awkwardJson,
  awkwardTexts,
  filled,
  JSON_VALUES,
  KIB,
  LOGIN_BYTES,
  MANY_CLAIMS,
  MIB,
  nameOf,
  objectOf,
  publicKeys,
  times,
} from "./inputs.ts";
import { largestClusterIssuer, largestConnection, methodBody } from "./records.ts";

/** `measure` for the admin API: a route's path starts behind /workload-identity. */
export function asAdmin(world, measure, headers = world.asAdmin) {
  return (route: string, input: string, status: number, request = {}) =>
    measure(route.replace(" ", " /workload-identity"), input, status, { headers, ...request });
}

const named = () => `record-${crypto.randomUUID()}`;

/** A record's whole life. `patch` changes as much of it as can be. */
async function lifeOf(send, path: string, input: string, json, patch) {
  await send(`POST ${path}/validate`, input, 200, { json });
  const parameters = await send(`POST ${path}`, input, 201, { json });
  await send(`GET ${path}/:id`, input, 200, { parameters });
  await send(`POST ${path}/:id/validate`, input, 200, { parameters, json: patch });
  await send(`PATCH ${path}/:id`, input, 200, { parameters, json: patch });
  await send(`DELETE ${path}/:id`, input, 204, { parameters });
}

export async function collectionCases(world, measure) {
  const send = asAdmin(world, measure);
  const { public_keys } = largestClusterIssuer("");
  await lifeOf(send, "/app-connections", "200 scopes", largestConnection(named()), { description: "a" });
  await lifeOf(send, "/cluster-issuers", "200 keys", largestClusterIssuer(named()), { public_keys });
  await lifeOf(send, "/admins", "a long name", { name: "n".repeat(128), role: "viewer" }, { disabled: true });
  for (const [input, config] of Object.entries(world.configs)) {
    await lifeOf(send, "/methods", input, methodBody(world, config), { config: world.otherConfigs[input] });
  }
  const bundle = {
    ...spiffe.config(world),
    bundle_endpoint_url: null,
    trust_bundle_pem: public_keys.join(""),
  };
  await lifeOf(send, "/methods", "200 PEM blocks", methodBody(world, bundle, { type: "spiffe" }), {
    config: { trust_bundle_pem: public_keys.toReversed().join("") },
  });

  for (const path of ["/app-connections", "/cluster-issuers", "/admins", "/methods"]) {
    await send(`GET ${path}`, "the largest page", 200, { query: "limit=1000" });
    await send(`GET ${path}`, "a search that finds nothing", 200, { query: "q=nothing", says: '"items":[]' });
    await send(`GET ${path}`, "a long query", 400, { query: filled(7 * KIB, "", (n) => `${nameOf(n)}=a&`) });
  }
  await send("GET /methods", "many methods that inherit 200 scopes", 200, {
    query: "limit=1000&tag=small",
    says: "ssss199",
  });
}

export async function faultyBodyCases(world, measure) {
  const send = asAdmin(world, measure);
  const parameters = world.methods["1,000 long entries"];
  for (const [input, body] of Object.entries(awkwardJson(MIB))) {
    for (const route of [
      "POST /methods",
      "PATCH /methods/:id",
      "PATCH /settings",
      "POST /revocations",
      "POST /restore",
      "POST /approvals",
      "POST /batches",
    ])
      await send(route, input, 400, { parameters, body });
  }

  const many = JSON_VALUES - 100;
  const inConfig = (config, more = {}) =>
    methodBody(world, { ...oidc.config(world), ...config }, { tags: [], ...more });
  const asPem = (text) =>
    methodBody(
      world,
      { ...spiffe.config(world), bundle_endpoint_url: null, trust_bundle_pem: text },
      { type: "spiffe" },
    );
  const validate = (path: string, input: string, json, says: string) =>
    send(`POST ${path}/validate`, input, 400, { json, says });
  for (const [input, text] of Object.entries(awkwardTexts(660 * KIB))) {
    await validate("/methods", `tags of ${input}`, inConfig({}, { tags: `${text} \x01` }), "tags");
    await validate("/methods", `a key set of ${input}`, inConfig({ jwks: text }), "config.jwks");
    await validate("/methods", `PEM of ${input}`, asPem(text), "config.trust_bundle_pem");
    await validate(
      "/app-connections",
      `bindings of ${input}`,
      { name: "a", require_binding: text },
      "require_binding",
    );
    await validate("/app-connections", `scopes of ${input}`, { name: "a", scopes: `${text} \x01` }, "scopes");
  }
  const invisible = { ...world.oidc.keys.jwks(), text: "\x7f".repeat(900 * KIB) };
  await validate("/methods", "keys with invisible text", inConfig({ jwks: invisible }), "outside ASCII");
  const block = "-----BEGIN A-----QQ==-----END A-----";
  await validate("/methods", "the most PEM blocks", asPem(filled(MIB - 16 * KIB, "", block)), "200 blocks");
  await validate(
    "/methods",
    "one long PEM block",
    asPem(block.replace("QQ==", "QUFB".repeat(250 * KIB))),
    "config.trust_bundle_pem",
  );
  await validate("/methods", "the most entries", inConfig({ allowed_subjects: times(many, nameOf) }), "1000");
  await validate(
    "/methods",
    "the most wrong entries",
    inConfig({ allowed_subjects: times(many, () => ({})) }),
    "config.allowed_subjects",
  );
  await validate(
    "/methods",
    "the most claim values",
    inConfig({ custom_claim_rules: objectOf(34, times(1000, nameOf)) }),
    "1000",
  );
  await validate(
    "/app-connections",
    "the most bindings",
    { name: "a", require_binding: times(many, (n) => nameOf(n).padEnd(16, "a")) },
    "require_binding",
  );
  const pems = publicKeys(200)
    .map((key) => key.export({ type: "spki", format: "pem" }))
    .join("");
  await validate(
    "/cluster-issuers",
    "lists of 200 keys",
    { name: "a", public_keys: [...times(17, () => pems), "a"] },
    "public_keys",
  );
  await send("POST /cluster-issuers/validate", "the same 200 keys many times", 200, {
    json: { name: "a", public_keys: times(17, () => pems) },
  });
}

export async function diagnosisCases(world, measure) {
  const send = asAdmin(world, measure);
  const credential = await oidc.credential(world, { claims: MANY_CLAIMS });
  for (const [input, parameters] of Object.entries(world.methods)) {
    await send("POST /methods/:id/explain", input, 200, {
      parameters,
      json: credential,
      says: '"claims_verified":true',
    });
    await send("POST /methods/:id/check", input, 200, { parameters, says: '"ok":true' });
  }
  const parameters = world.methods["1,000 claim rules"];
  for (const [input, body] of Object.entries(awkwardJson(LOGIN_BYTES)))
    await send("POST /methods/:id/explain", input, 400, { parameters, body });
  const input = "refusals by 1,000 rules";
  await send("GET /methods/:id/refusals", input, 200, { parameters, says: "claim_not_allowed" });
  await send("GET /refusals/:request_id", input, 200, { parameters: world.refusal });
  await send("GET /refusals", "refusals of unknown methods", 200, { says: "unknown_method" });
}

export async function operationCases(world, measure) {
  const send = asAdmin(world, measure);
  await send("GET /whoami", "long headers", 200);
  await send("GET /settings", "long headers", 200);
  await send("GET /keys", "long headers", 200);
  const method_id = world.methods["1,000 long entries"].id;
  await send("POST /revocations", "a method of 1 MB", 200, {
    body: filled(MIB, `{"method_id":${method_id}`, " ", "}"),
  });

  const { id } = await world.save("/methods", methodBody(world, oidc.config(world), { tags: [] }));
  for (let edit = 0; edit < 5 * world.crowd; edit++)
    await world.server.admin("PATCH", `/methods/${id}`, {
      description: String(edit).padEnd(2000, "\x7f"),
    });
  for (let cursor = "", pages = 0; pages < 12; pages++) {
    const query = `limit=1000&action=update&cursor=${cursor}`;
    const page = await send("GET /audit", "the largest pages", 200, { query });
    await send("GET /audit", "the largest pages, as lines", 200, { query: `${query}&format=jsonl` });
    cursor = page.next_cursor ?? "";
  }
  await send("GET /audit", "a search that finds nothing", 200, { query: "actor=nobody", says: '"items":[]' });

  const ids = new Map(Object.entries(world.methods).map(([input, { id }]) => [id, input]));
  for (let cursor = ""; cursor !== null; ) {
    const page = await send("GET /backup", "every page", 200, { query: `cursor=${cursor}` });
    for (const record of page.items.filter(({ kind, id }) => kind === "method" && ids.has(id))) {
      const json = { ...record, state: { ...record.state, description: "restored" }, overwrite: true };
      await send("POST /restore", ids.get(record.id), 200, { json, says: "replaced" });
    }
    cursor = page.next_cursor;
  }
}

/** It switches dual control on, and off again. */
export async function approvalCases(world, measure) {
  const [asker, approver] = await Promise.all([world.newAdmin(), world.newAdmin()]);
  const [ask, decide] = [asker, approver].map(({ headers }) => asAdmin(world, measure, headers));
  const inConsole = await approver.inConsole(measure);

  const action = {
    action: "a",
    payload: JSON.parse(`${"[".repeat(30)}${times(32_000, () => 0)}${"]".repeat(30)}`),
  };
  const parameters = await ask("POST /approvals", "the largest payload", 202, { json: action });
  await inConsole("GET /approvals/:id", "the largest payload", 200, { parameters });
  await decide("POST /approvals/:id/approve", "the largest payload", 200, { parameters });
  await ask("POST /approvals/:id/redeem", "the largest payload", 200, { parameters, json: action });

  await ask("PATCH /settings", "a long body", 200, { body: filled(MIB, '{"dual_control":true', " ", "}") });
  for (const [input, method] of Object.entries(world.methods)) {
    const json = { config: world.otherConfigs[input] };
    const hold = () => ask("PATCH /methods/:id", `${input}, held`, 202, { parameters: method, json });
    const parameters = await hold();
    await decide("GET /approvals/:id", input, 200, { parameters });
    await decide("GET /approvals", input, 200, { query: "limit=1000" });
    await inConsole("GET /approvals", input, 200);
    await inConsole("GET /approvals/:id", input, 200, { parameters });
    await decide("POST /approvals/:id/reject", input, 200, { parameters });
    await inConsole("POST /approvals/:id/reject", input, 303, { parameters: await hold() });
    await decide("POST /approvals/:id/approve", input, 200, { parameters: await hold() });
  }
  const off = await ask("PATCH /settings", "a change that is held", 202, { json: { dual_control: false } });
  await inConsole("POST /approvals/:id/approve", "a change of settings", 303, { parameters: off });
  await ask("POST /admins/:id/token", "long headers", 200, { parameters: { id: "me" } });
}

/** Last, because nothing can log in afterwards. */
export async function withdrawalCases(world, measure) {
  const [parameters] = (await world.server.admin("GET", "/keys")).body.items;
  await asAdmin(world, measure)("POST /keys/:kid/withdraw", "long headers", 200, { parameters });
  await (await world.inConsole(measure))("POST /keys/:kid/withdraw", "long headers", 303, { parameters });
}
