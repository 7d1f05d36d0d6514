import { AwsV4Signer } from "aws4fetch";
import type { AwsCredentials } from "./sigv4.ts";

/** The three ways that people sign GetCallerIdentity. */
export const SIGNING_FORMS = ["signed GET", "presigned GET", "signed POST"] as const;
type SigningForm = (typeof SIGNING_FORMS)[number];

export interface SigningRequest {
  endpoint: string;
  region: string;
  credentials: AwsCredentials;
  /** Goes in the signed header `x-cv-audience`. */
  audience: string | undefined;
  form?: SigningForm;
  /** Milliseconds since the epoch. */
  signedAt?: number;
  /** Replaces the action and version, as a query string. */
  parameters?: string;
}

/** The credential fields of an `aws_iam` login. */
export interface AwsLoginFields {
  aws_signed_url: string;
  aws_signed_headers: Record<string, string>;
  aws_signed_method?: string;
  aws_signed_body?: string;
}

/** What a workload on AWS does to log in: it signs GetCallerIdentity, and does not send it. */
export async function signGetCallerIdentity(request: SigningRequest): Promise<AwsLoginFields> {
  const { endpoint, region, credentials, audience, form = "signed GET", signedAt = Date.now() } = request;
  const { parameters = "Action=GetCallerIdentity&Version=2011-06-15" } = request;
  const isPost = form === "signed POST";
  const isPresigned = form === "presigned GET";

  const signed = await new AwsV4Signer({
    ...credentials,
    service: "sts",
    region,
    datetime: new Date(signedAt).toISOString().replace(/[:-]|\.\d+/g, ""),
    method: isPost ? "POST" : "GET",
    url: isPost ? `${endpoint}/` : `${endpoint}/?${parameters}${isPresigned ? "&X-Amz-Expires=60" : ""}`,
    headers: {
      ...(audience !== undefined && { "x-cv-audience": audience }),
      ...(isPost && { "content-type": "application/x-www-form-urlencoded; charset=utf-8" }),
    },
    body: isPost ? parameters : undefined,
    signQuery: isPresigned,
    // The AWS SDKs sign Content-Type; aws4fetch does so only when asked.
    allHeaders: true,
  }).sign();

  return {
    aws_signed_url: signed.url.href,
    aws_signed_headers: Object.fromEntries(signed.headers),
    ...(isPost && { aws_signed_method: "POST", aws_signed_body: parameters }),
  };
}
