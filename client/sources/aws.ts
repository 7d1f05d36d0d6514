import { proxyAwareFetch } from "../../outbound/fetch.ts";
import { ProxyFailure } from "../../outbound/proxy.ts";
import { awsChainOptions } from "../../outbound/proxy-agent.ts";
import { readErrorCode, xmlText } from "../../shared/identity/aws_iam/sts-reply.ts";
import type { AwsCredentials } from "../../shared/net/aws-call.ts";
import type { Environment } from "../../shared/util/environment.ts";
import { call, isTransient, unreachable } from "../call.ts";
import { LoginError, misconfigured, noCredential } from "../errors.ts";
import { profileOptions, type Sts, stsFinder } from "./aws-region.ts";
import { requireJwt } from "./jwt-text.ts";
import { requireSuccess } from "./platform-reply.ts";
import type { Source } from "./source.ts";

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
    const findSts = stsFinder(env);
    const sign = stsSigner(env);
    const headers = { "x-cv-audience": audience("service") };
    return async () => {
      const signed = await sign(await findSts(), "?Action=GetCallerIdentity&Version=2011-06-15", {
        method: "GET",
        headers,
      });
      return { aws_signed_url: signed.url.href, aws_signed_headers: Object.fromEntries(signed.headers) };
    };
  },
};

/** Asks STS for a JWT, for an `oidc_generic` method. Never detected: an account has to enable it. */
export const awsWebIdentitySource: Source = {
  signs: [],
  mintsAnew: true,
  open({ env, audience }) {
    const findSts = stsFinder(env);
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
      const sts = await findSts();
      if (!sts.region)
        throw misconfigured(
          "Set AWS_REGION, or the AWS profile's region: only regional STS endpoints have GetWebIdentityToken.",
        );
      const { url, headers } = await sign(sts, "", { method: "POST", headers: form, body });
      const reply = await call(proxyAwareFetch(env), "STS", url, { method: "POST", headers, body });
      const code = readErrorCode(reply);
      requireSuccess(
        reply,
        "STS",
        `${code ? `It says ${code}. ` : ""}Enable outbound identity federation for the account, and allow sts:GetWebIdentityToken.`,
        isTransient(reply) || code === "Throttling",
      );
      return requireJwt(xmlText(reply.text, "WebIdentityToken"), "The reply of STS");
    };
  },
};

interface StsRequest {
  method: string;
  headers: Record<string, string>;
  body?: string;
}

function stsSigner(
  env: Environment,
): (sts: Sts, query: string, request: StsRequest) => Promise<{ url: URL; headers: Headers }> {
  // Kept, because the chain caches temporary credentials until shortly before they expire.
  let chain: (() => Promise<AwsCredentials>) | undefined;

  return async ({ url: { origin }, region }, query, request) => {
    // Loaded on use: the chain is larger than all the rest of the client.
    const [{ defaultProvider }, { AwsV4Signer }] = await Promise.all([
      import("@aws-sdk/credential-provider-node"),
      import("aws4fetch"),
    ]);
    // The chain may call STS too, and would not find the region in AWS_DEFAULT_REGION.
    chain ??= defaultProvider({
      ...awsChainOptions(env),
      ...profileOptions(env),
      ...(region && { parentClientConfig: { region } }),
    });
    const { accessKeyId, secretAccessKey, sessionToken } = await chain().catch(explainChainFailure);
    const scope = { service: "sts", region: region ?? "us-east-1", allHeaders: true };
    const url = `${origin}/${query}`;
    return new AwsV4Signer({ accessKeyId, secretAccessKey, sessionToken, ...scope, ...request, url }).sign();
  };
}

export const EMPTY_CHAIN = "The AWS credential chain gave no credentials";

/** By its name alone: the SDK's message can quote what a credential_process printed. */
function explainChainFailure(error: Error & { $fault?: string }): never {
  const { name, $fault } = error;
  if (error instanceof ProxyFailure) throw unreachable("AWS", error);
  if ($fault === "server" || /Throttl|Timeout/.test(name))
    throw new LoginError("unavailable", `The AWS credential chain failed (${name}).`);
  throw noCredential(`${EMPTY_CHAIN} (${name}). To see why: aws sts get-caller-identity`);
}
