import { signGetCallerIdentity } from "../../../cli/demo/stand-ins/aws-workload.ts";
import { createSigningKey } from "../../../cli/demo/stand-ins/signing-keys.ts";
import { resign, secondsFromNow, tamper } from "../../support/tokens.ts";
import { ACCOUNT, EMAIL } from "../../support/workloads.ts";
import { createAdminWriter, mustSave } from "./admin-writer.ts";
import { dealer } from "./random.ts";
import { ISSUER } from "./serve-process.ts";

/** Changes take turns in the store, so more writers than this would only measure their queue. */
const MAX_WRITES_AT_ONCE = 2;

/**
 * The requests of a run. Each kind says what it `deserves` (a token, one token however often it is sent, a
 * refusal, or success) and which upstreams it `uses`. Every workload has its own subject, so a crossed reply shows.
 */
export async function createTraffic({ server, standIns, proxies }, random) {
  const { oidc, google, kubernetes, sts } = standIns;
  const connection = await mustSave(server, "POST", "/app-connections", { name: "ledger", scopes: ["read"] });
  const save = (name, type, config) =>
    mustSave(server, "POST", "/methods", { name, type, app_connection_id: connection.id, config });
  const ofIssuer = (keySet: string, more = {}) => ({
    expected_issuer: oidc.issuer,
    expected_audience: ISSUER,
    jwks_uri: `${proxies.issuer.url}/keys?${keySet}`,
    subject: "job:*",
    ...more,
  });
  const ofCluster = {
    issuer: kubernetes.issuer,
    api_server_url: proxies.cluster.url,
    reviewer_token: kubernetes.reviewerToken,
    allowed_namespaces: ["ledger"],
    allowed_sa_names: ["api-*"],
  };
  const methods = {
    cold: await save("cold", "oidc_generic", ofIssuer("cold")),
    warm: await save("warm", "oidc_generic", ofIssuer("warm")),
    once: await save("once", "oidc_generic", ofIssuer("warm", { single_use: true })),
    pod: await save("pod", "k8s_sa", ofCluster),
    podOnce: await save("pod-once", "k8s_sa", { ...ofCluster, single_use: true }),
    google: await save("google", "gcp_iam", { jwks_uri: google.jwksUri, allowed_emails: [EMAIL] }),
    role: await save("role", "aws_iam", {
      sts_endpoint: proxies.sts.url,
      allowed_arns: [`arn:aws:iam::${ACCOUNT}:role/etl-\\d+`],
    }),
  };

  const forgersKey = { ...(await createSigningKey("ES256")), kid: oidc.keys.current.kid };
  let workloads = 0;
  async function job(spoil = (token) => token, subject = `job:${++workloads}`) {
    return { subject, fields: { oidc_token: await spoil(await oidc.token({ audience: ISSUER, subject })) } };
  }
  async function pod(spoil = (token) => token, namespace = "ledger") {
    const name = `api-${++workloads}`;
    const k8s_token = spoil(await kubernetes.token({ namespace, name, audiences: [ISSUER] }), name);
    return { subject: `system:serviceaccount:${namespace}:${name}`, fields: { k8s_token } };
  }
  async function role(changes = {}, name = `etl-${++workloads}`) {
    const credentials = { ...sts.assumeRole({ account: ACCOUNT, role: name }), ...changes };
    const request = { endpoint: proxies.sts.url, region: sts.region, credentials, audience: ISSUER };
    return { subject: `arn:aws:iam::${ACCOUNT}:role/${name}`, fields: await signGetCallerIdentity(request) };
  }
  async function instance(subject = String(++workloads)) {
    return { subject, fields: { gcp_jwt: await google.token({ audience: ISSUER, email: EMAIL, subject }) } };
  }
  const forged = (token) => resign(token, forgersKey);
  const expired = (token) => resign(token, oidc.keys.current, { exp: secondsFromNow(-600) });
  function deleted(token, name) {
    kubernetes.deleteServiceAccount({ namespace: "ledger", name });
    return token;
  }

  function login(name, deserves, method, upstreams, present) {
    const uses = [...upstreams, "store", ...(deserves === "refusal" ? [] : ["kms"])];
    async function prepare() {
      const { subject, fields } = await present();
      const claims = {
        sub: `${method.id}:${subject}`,
        aud: connection.audience,
        client_id: method.client_id,
      };
      return {
        subject,
        claims,
        send: (deadlineMs = undefined) => server.login({ method_id: method.id, ...fields }, deadlineMs),
      };
    }
    return { name, deserves, uses, prepare };
  }
  const plain = (name, uses, send) => ({ name, deserves: "success", uses, prepare: () => ({ send }) });

  const writer = createAdminWriter(random, connection.id);
  let writing = 0;
  async function writeOrRead() {
    if (writing >= MAX_WRITES_AT_ONCE) return server.admin("GET", `/app-connections/${connection.id}`);
    writing++;
    return writer.write(server).finally(() => writing--);
  }

  const kinds = [
    login("a job, with no keys cached", "token", methods.cold, ["issuer"], job),
    login("a job, with keys cached", "token", methods.warm, [], job),
    login("a pod", "token", methods.pod, ["cluster"], pod),
    login("a role", "token", methods.role, ["sts"], role),
    login("an instance", "token", methods.google, [], instance),
    login("a single-use job", "one token", methods.once, [], job),
    login("a single-use pod", "one token", methods.podOnce, ["cluster"], pod),
    login("a forged job", "refusal", methods.cold, ["issuer"], () => job(forged)),
    login("an expired job", "refusal", methods.warm, [], () => job(expired)),
    login("an edited job", "refusal", methods.warm, [], () =>
      job((token) => tamper(token, { sub: "job:0" })),
    ),
    login("a deleted pod", "refusal", methods.pod, ["cluster"], () => pod(deleted)),
    login("a pod from elsewhere", "refusal", methods.pod, ["cluster"], () => pod(undefined, "other")),
    login("a role with a wrong key", "refusal", methods.role, ["sts"], () =>
      role({ secretAccessKey: "wrong" }),
    ),
    login("another role", "refusal", methods.role, ["sts"], () => role({}, "other")),
    login("an unknown method", "refusal", { id: 2 ** 40 }, [], job),
    plain("an admin's write", ["store"], writeOrRead),
    plain("the JWKS", ["store"], () => server.get("/.well-known/jwks.json")),
    plain("discovery", [], () => server.get("/.well-known/openid-configuration")),
  ];

  let keySets = 0;
  return {
    kinds,
    methods,
    forgersKey,
    acknowledged: writer.acknowledged,
    nextKind: dealer(random, kinds),
    /** Keys are cached for ten minutes, so a method needs a new key URL to meet the issuer's fault. */
    forgetIssuerKeys: () =>
      mustSave(server, "PATCH", `/methods/${methods.cold.id}`, { config: ofIssuer(`cold-${++keySets}`) }),
  };
}

/** Sends one request of a kind. A single-use credential is sent twice at once, to race itself. */
export async function exchange(kind) {
  const request = await kind.prepare();
  const replies = await Promise.all(
    Array.from({ length: kind.deserves === "one token" ? 2 : 1 }, () => request.send()),
  );
  return { kind, ...request, replies };
}
