import { randomBytes, randomUUID } from "node:crypto";
import { type LoopbackServer, listenOnLoopback, type StandInOptions } from "./loopback.ts";
import { type AwsCredentials, checkSigV4, type SigV4Fault } from "./sigv4.ts";

export interface StsOptions extends StandInOptions {
  region?: string;
  partition?: string;
}

interface Principal extends AwsCredentials {
  identity: { Arn: string; UserId: string; Account: string };
}

export interface StsStandIn extends LoopbackServer {
  region: string;
  /** Temporary credentials. `role` is the name alone: a session's ARN never shows the role's path. */
  assumeRole(request: { account: string; role: string; session?: string; ttlSeconds?: number }): Principal;
  /** Long-lived credentials, without a session token. `name` may start with a path. */
  createUser(request: { account: string; name: string }): Principal;
}

const NAMESPACE = "https://sts.amazonaws.com/doc/2011-06-15/";

const ERROR_BY_FAULT: Record<SigV4Fault, [status: number, code: string]> = {
  unsigned: [403, "MissingAuthenticationToken"],
  incomplete: [400, "IncompleteSignature"],
  unknown_credentials: [403, "InvalidClientTokenId"],
  expired_credentials: [403, "ExpiredToken"],
  mismatch: [403, "SignatureDoesNotMatch"],
};

/** One region's AWS STS, which answers GetCallerIdentity for the credentials that it has handed out. */
export async function startSts(options: StsOptions = {}): Promise<StsStandIn> {
  const { now = Date.now, region = "us-east-1", partition = "aws" } = options;
  const principals = new Map<string, Principal>();

  async function answer(request: Request): Promise<Response> {
    const { method, headers } = request;
    const url = new URL(request.url);
    const body = await request.text();
    const signed = checkSigV4(
      { method, url, headers, body },
      { service: "sts", region, now: now(), findCredentials: (id) => principals.get(id) },
    );
    if (!signed.ok) return stsError(request, ...ERROR_BY_FAULT[signed.fault], signed.message);

    const hasForm = headers.get("content-type")?.startsWith("application/x-www-form-urlencoded");
    const parameters = new URLSearchParams([
      ...url.searchParams,
      ...new URLSearchParams(hasForm ? body : ""),
    ]);
    if (!parameters.has("Action")) return stsError(request, 400, "MissingAction", "Missing Action");
    if (parameters.get("Action") !== "GetCallerIdentity" || parameters.get("Version") !== "2011-06-15") {
      return stsError(request, 400, "InvalidAction", "Could not find operation for this version");
    }
    const result = {
      GetCallerIdentityResult: signed.credentials.identity,
      ResponseMetadata: { RequestId: randomUUID() },
    };
    return wantsJson(request)
      ? Response.json({ GetCallerIdentityResponse: result })
      : xmlReply(200, "GetCallerIdentityResponse", result);
  }

  function register(
    keyPrefix: string,
    details: Omit<Principal, "accessKeyId" | "secretAccessKey">,
  ): Principal {
    const secretAccessKey = randomBytes(30).toString("base64");
    const principal = { accessKeyId: randomId(keyPrefix), secretAccessKey, ...details };
    principals.set(principal.accessKeyId, principal);
    return principal;
  }

  return {
    ...(await listenOnLoopback(() => answer, options.tls)),
    region,
    assumeRole: ({ account, role, session = "session-1", ttlSeconds = 3600 }) =>
      register("ASIA", {
        // Real session tokens hold "+", "/" and "=", which a careless re-encoding of the URL would break.
        sessionToken: `IQoJ+/${randomBytes(240).toString("base64")}==`,
        expiresAt: now() + ttlSeconds * 1000,
        identity: {
          Arn: `arn:${partition}:sts::${account}:assumed-role/${role}/${session}`,
          UserId: `${randomId("AROA")}:${session}`,
          Account: account,
        },
      }),
    createUser: ({ account, name }) =>
      register("AKIA", {
        identity: {
          Arn: `arn:${partition}:iam::${account}:user/${name}`,
          UserId: randomId("AIDA"),
          Account: account,
        },
      }),
  };
}

/** An error as STS words it, in the format that the request asked for. */
export function stsError(request: Request, status: number, code: string, message: string): Response {
  const error = {
    Error: { Type: status < 500 ? "Sender" : "Receiver", Code: code, Message: message },
    RequestId: randomUUID(),
  };
  return wantsJson(request) ? Response.json(error, { status }) : xmlReply(status, "ErrorResponse", error);
}

function wantsJson(request: Request): boolean {
  return request.headers.get("accept") === "application/json";
}

interface XmlElements {
  [name: string]: string | XmlElements;
}

function xmlReply(status: number, root: string, content: XmlElements): Response {
  const document = `<${root} xmlns="${NAMESPACE}">\n${toXml(content)}</${root}>\n`;
  return new Response(document, { status, headers: { "Content-Type": "text/xml" } });
}

function toXml(content: string | XmlElements): string {
  if (typeof content === "string") return content.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  return Object.entries(content)
    .map(([name, child]) => `<${name}>${toXml(child)}</${name}>\n`)
    .join("");
}

function randomId(prefix: string): string {
  return prefix + randomBytes(8).toString("hex").toUpperCase();
}
