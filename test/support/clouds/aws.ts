import { decodeJwt } from "jose";
import { checkSigV4 } from "../../../cli/demo/stand-ins/sigv4.ts";
import { startSts, stsError } from "../../../cli/demo/stand-ins/sts.ts";
import { serve } from "../client-world.ts";
import { forThisTest } from "../lifetime.ts";
import { ACCOUNT } from "../workloads.ts";
import { fetchFrom, verifyThroughDiscovery } from "./discovery.ts";

// A stand-in for one account's IAM and STS. Its limits are from AWS's service models and the IAM user guide,
// and share no code with the product's.

class Fault extends Error {
  constructor(
    readonly status: number,
    readonly code: string,
  ) {
    super(code);
  }
}

function demand(holds: unknown, code = "ValidationError", status = 400) {
  if (!holds) throw new Fault(status, code);
}

const NAME = /^[\w+=,.@-]{2,64}$/;
const TAG_TEXT = /^[\p{L}\p{Z}\p{N}_.:/=+\-@]*$/u;

function sessionTags(claims) {
  const entries = Object.entries(claims["https://aws.amazon.com/tags"]?.principal_tags ?? {});
  demand(entries.length <= 50 && new Set(entries.map(([key]) => key.toLowerCase())).size === entries.length);
  for (const [key, values] of entries) {
    demand(Array.isArray(values) && values.length === 1 && typeof values[0] === "string");
    demand(key.length <= 128 && values[0].length <= 256 && TAG_TEXT.test(key + values[0]));
  }
  return Object.fromEntries(entries.map(([key, [value]]) => [key, value]));
}

/** A policy's text as a regex. `${*}`, `${?}` and `${$}` are those characters, and any other variable has no value. */
function policyPattern(text: string, hasWildcards: boolean) {
  const source = text.replace(/\$\{(.*?)\}|[^\w]/gu, (found, variable) => {
    if (variable !== undefined) return "*?$".includes(variable) ? `[${variable}]` : "(?!)";
    if (hasWildcards && "*?".includes(found)) return found === "*" ? ".*" : ".";
    return `\\u{${found.codePointAt(0).toString(16)}}`;
  });
  return new RegExp(`^${source}$`, "su");
}

function allows(policy, provider: string, action: string, context) {
  return policy.Statement.some(
    ({ Effect, Principal, Action, Condition }) =>
      Effect === "Allow" &&
      Principal.Federated === provider &&
      [Action].flat().includes(action) &&
      Object.entries(Condition ?? {}).every(([operator, tests]) =>
        Object.entries(tests).every(
          ([key, text]) =>
            key in context && policyPattern(text, operator === "StringLike").test(context[key]),
        ),
      ),
  );
}

const providerArn = (issuer: string) =>
  `arn:aws:iam::${ACCOUNT}:oidc-provider/${issuer.replace("https://", "")}`;
const xml = (fields) =>
  Object.entries(fields)
    .map(([name, value]) => `<${name}>${value}</${name}>`)
    .join("");

/** `sessions` lists what each AssumeRoleWithWebIdentity was given. `admin` has the variables of an administrator. */
export async function startAws(service) {
  const sts = await forThisTest(startSts());
  const user = sts.createUser({ account: ACCOUNT, name: "admin" });
  const providers = new Map<string, string[]>();
  const roles = new Map<string, unknown>();
  const sessions = [];

  function audiencesOf({ OpenIDConnectProviderArn }) {
    demand(providers.has(OpenIDConnectProviderArn), "NoSuchEntity", 404);
    return providers.get(OpenIDConnectProviderArn);
  }

  const iam = {
    CreateOpenIDConnectProvider({ Url }) {
      demand(/^https:\/\/[^:?]+$/.test(Url) && Url.length <= 255, "InvalidInput");
      demand(!providers.has(providerArn(Url)), "EntityAlreadyExists", 409);
      providers.set(providerArn(Url), []);
      return xml({ OpenIDConnectProviderArn: providerArn(Url) });
    },
    GetOpenIDConnectProvider: (form) =>
      xml({
        ClientIDList: audiencesOf(form)
          .map((member) => xml({ member }))
          .join(""),
      }),
    AddClientIDToOpenIDConnectProvider(form) {
      demand(form.ClientID.length <= 255);
      audiencesOf(form).push(form.ClientID);
      return "";
    },
    CreateRole({ RoleName, AssumeRolePolicyDocument }) {
      const Arn = `arn:aws:iam::${ACCOUNT}:role/${RoleName}`;
      const policy = JSON.parse(AssumeRolePolicyDocument);
      demand(NAME.test(RoleName));
      demand(JSON.stringify(policy).length <= 2048, "LimitExceeded", 409);
      demand(policy.Version === "2012-10-17", "MalformedPolicyDocument");
      demand(!roles.has(Arn), "EntityAlreadyExists", 409);
      roles.set(Arn, policy);
      return xml({ Role: xml({ Arn, RoleName }) });
    },
  };

  async function assumeRole({ RoleArn, RoleSessionName, WebIdentityToken: token, DurationSeconds = "3600" }) {
    demand(NAME.test(RoleSessionName ?? "") && token.length <= 20_000);
    // A new role's maximum is one hour.
    demand(Number(DurationSeconds) >= 900 && Number(DurationSeconds) <= 3600);
    const { iss } = decodeJwt(token);
    const provider = providerArn(iss);
    demand(providers.has(provider), "InvalidIdentityToken");
    const algorithms = ["RS", "ES"].flatMap((family) => [256, 384, 512].map((bits) => family + bits));
    const { claims } = await verifyThroughDiscovery(fetchFrom(service), iss, token, { algorithms }).catch(
      () => demand(false, "InvalidIdentityToken"),
    );
    const aud = claims.azp ?? claims.aud;
    demand(providers.get(provider).includes(aud) && claims.sub.length <= 255, "InvalidIdentityToken");
    demand(Number.isInteger(claims.iat) && Number.isInteger(claims.exp), "InvalidIdentityToken");

    const tags = sessionTags(claims);
    const sourceIdentity = claims["https://aws.amazon.com/source_identity"];
    demand(sourceIdentity === undefined || NAME.test(sourceIdentity));
    const host = iss.replace("https://", "");
    const needed = [
      "sts:AssumeRoleWithWebIdentity",
      ...(Object.keys(tags).length > 0 ? ["sts:TagSession"] : []),
      ...(sourceIdentity ? ["sts:SetSourceIdentity"] : []),
    ];
    const context = { [`${host}:aud`]: aud, [`${host}:sub`]: claims.sub };
    const policy = roles.get(RoleArn);
    demand(
      policy && needed.every((action) => allows(policy, provider, action, context)),
      "AccessDenied",
      403,
    );

    sessions.push({ role: RoleArn, name: RoleSessionName, subject: claims.sub, tags, sourceIdentity });
    const role = RoleArn.split("/").at(-1);
    const keys = sts.assumeRole({
      account: ACCOUNT,
      role,
      session: RoleSessionName,
      ttlSeconds: Number(DurationSeconds),
    });
    const Credentials = xml({
      AccessKeyId: keys.accessKeyId,
      SecretAccessKey: keys.secretAccessKey,
      SessionToken: keys.sessionToken,
      Expiration: new Date(keys.expiresAt).toISOString(),
    });
    return xml({
      Credentials,
      AssumedRoleUser: xml({ Arn: keys.identity.Arn, AssumedRoleId: keys.identity.UserId }),
    });
  }

  const server = await serve(async (request) => {
    const { method, headers } = request;
    const body = await request.clone().text();
    const isForm = headers.get("content-type")?.startsWith("application/x-www-form-urlencoded");
    const { Action, Version, ...form } = Object.fromEntries(new URLSearchParams(isForm ? body : ""));
    if (Action !== "AssumeRoleWithWebIdentity" && !iam[Action]) return sts.handle(request);
    try {
      demand(Version === (iam[Action] ? "2010-05-08" : "2011-06-15"), "InvalidAction");
      const findCredentials = (id) => (id === user.accessKeyId ? user : undefined);
      const policy = { service: "iam", region: "us-east-1", now: Date.now(), findCredentials };
      demand(
        !iam[Action] || checkSigV4({ method, url: new URL(request.url), headers, body }, policy).ok,
        "AccessDenied",
        403,
      );
      const result = await (iam[Action] ?? assumeRole)(form);
      return new Response(xml({ [`${Action}Response`]: xml({ [`${Action}Result`]: result }) }));
    } catch (error) {
      if (!(error instanceof Fault)) throw error;
      // As the real one's can, the message quotes the request.
      return stsError(request, error.status, error.code, `Refused: ${form.WebIdentityToken ?? Action}`);
    }
  });

  /** Makes a role that any subject of the service's tokens for this audience can assume. */
  function addOpenRole(RoleName: string, audience: string) {
    const provider = providerArn(service.issuer);
    providers.set(provider, [...(providers.get(provider) ?? []), audience]);
    const Statement = [
      { Effect: "Allow", Principal: { Federated: provider }, Action: "sts:AssumeRoleWithWebIdentity" },
    ];
    iam.CreateRole({
      RoleName,
      AssumeRolePolicyDocument: JSON.stringify({ Version: "2012-10-17", Statement }),
    });
    return `arn:aws:iam::${ACCOUNT}:role/${RoleName}`;
  }

  return {
    ...server,
    sessions,
    addOpenRole,
    env: { AWS_ENDPOINT_URL_STS: server.url, AWS_ENDPOINT_URL_IAM: server.url, AWS_REGION: "us-east-1" },
    admin: { AWS_ACCESS_KEY_ID: user.accessKeyId, AWS_SECRET_ACCESS_KEY: user.secretAccessKey },
  };
}
