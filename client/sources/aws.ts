import { readErrorCode } from "../../shared/identity/aws_iam/sts-reply.ts";
import { call, isTransient, readUrl } from "../call.ts";
import { type Environment, firstValue } from "../environment.ts";
import { LoginError, misconfigured, noCredential } from "../errors.ts";
import { requireJwt } from "./jwt-text.ts";
import { requireSuccess } from "./platform-reply.ts";
import type { Source } from "./source.ts";

const REGION_VARIABLES = ["AWS_REGION", "AWS_DEFAULT_REGION"];
const ENDPOINT_VARIABLES = ["AWS_ENDPOINT_URL_STS", "AWS_ENDPOINT_URL"];

/** Signs GetCallerIdentity, and leaves it to Tokenferry to send it. */
export const awsSource: Source = {
  // Not AWS_PROFILE or ~/.aws: they are a person's, and nobody should log in as one by accident.
  signs: [
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
  ],
  open({ env, audience }) {
    const sign = stsSigner(env);
    const headers = { "x-cv-audience": audience("service") };
    return async () => {
      const signed = await sign("?Action=GetCallerIdentity&Version=2011-06-15", { method: "GET", headers });
      return { aws_signed_url: signed.url.href, aws_signed_headers: Object.fromEntries(signed.headers) };
    };
  },
};

/** Asks STS for a JWT, for an `oidc_generic` method. Never detected: an account has to enable it. */
export const awsWebIdentitySource: Source = {
  signs: [],
  mintsAnew: true,
  open({ env, audience }) {
    if (!firstValue(env, REGION_VARIABLES))
      throw misconfigured("Set AWS_REGION: only regional STS endpoints have GetWebIdentityToken.");
    const sign = stsSigner(env);
    const body = new URLSearchParams({
      Action: "GetWebIdentityToken",
      Version: "2011-06-15",
      "Audience.member.1": audience("method"),
      SigningAlgorithm: "RS256",
      DurationSeconds: "300",
    }).toString();
    const form = { "content-type": "application/x-www-form-urlencoded; charset=utf-8" };

    return async () => {
      const { url, headers } = await sign("", { method: "POST", headers: form, body });
      const reply = await call(fetch, "STS", url, { method: "POST", headers, body });
      const code = readErrorCode({ ...reply, contentType: "" });
      requireSuccess(
        reply,
        "STS",
        `${code ? `It says ${code}. ` : ""}Enable outbound identity federation for the account, and allow sts:GetWebIdentityToken.`,
        isTransient(reply) || code === "Throttling",
      );
      return requireJwt(/<WebIdentityToken>([^<>]*)</.exec(reply.text)?.[1], "The reply of STS");
    };
  },
};

interface StsRequest {
  method: string;
  headers: Record<string, string>;
  body?: string;
}

interface AwsCredentials {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string | undefined;
}

function stsSigner(
  env: Environment,
): (query: string, request: StsRequest) => Promise<{ url: URL; headers: Headers }> {
  const region = firstValue(env, REGION_VARIABLES);
  const { origin } = stsUrl(env);
  // Kept, because the chain caches temporary credentials until shortly before they expire.
  let chain: (() => Promise<AwsCredentials>) | undefined;

  return async (query, request) => {
    // Loaded on use: the chain is larger than all the rest of the client.
    const [{ defaultProvider }, { AwsV4Signer }] = await Promise.all([
      import("@aws-sdk/credential-provider-node"),
      import("aws4fetch"),
    ]);
    chain ??= defaultProvider();
    const { accessKeyId, secretAccessKey, sessionToken } = await chain().catch(explainChainFailure);
    const scope = { service: "sts", region: region ?? "us-east-1", allHeaders: true };
    const url = `${origin}/${query}`;
    return new AwsV4Signer({ accessKeyId, secretAccessKey, sessionToken, ...scope, ...request, url }).sign();
  };
}

/** Where the AWS SDKs would find STS. */
export function stsUrl(env: Environment, defaultRegion?: string): URL {
  const region = firstValue(env, REGION_VARIABLES) ?? defaultRegion;
  if (region && !/^[a-z0-9-]+$/.test(region)) throw misconfigured("AWS_REGION must be a region: eu-west-1");
  return readUrl("AWS_ENDPOINT_URL_STS", firstValue(env, ENDPOINT_VARIABLES) ?? stsOrigin(region));
}

export function stsOrigin(region: string | undefined): string {
  if (!region) return "https://sts.amazonaws.com";
  if (region.startsWith("cn-")) return `https://sts.${region}.amazonaws.com.cn`;
  return `https://sts.${region}.${region.startsWith("eusc-") ? "amazonaws.eu" : "amazonaws.com"}`;
}

export const EMPTY_CHAIN = "The AWS credential chain gave no credentials";

/** By its name alone: the SDK's message can quote what a credential_process printed. */
function explainChainFailure({ name, $fault }: Error & { $fault?: string }): never {
  if ($fault === "server" || /Throttl|Timeout/.test(name))
    throw new LoginError("unavailable", `The AWS credential chain failed (${name}).`);
  throw noCredential(`${EMPTY_CHAIN} (${name}). To see why: aws sts get-caller-identity`);
}
