import type { CheckTrail, Refusal } from "../../policy/checks.ts";
import { checkKinds } from "../../policy/checks.ts";
import { isoSeconds } from "../../util/time.ts";
import { noteAudience } from "../common/jwt-claims.ts";
import type { VerifyContext } from "../common/verifier.ts";
import { type SignedRequest, STANDARD_BODY } from "./signed-request.ts";

const REQUEST_CHECKS = checkKinds({
  sts_request: "bad_sts_request",
  audience_signed: "audience_not_signed",
  signature_time: "signature_expired",
});

const AUDIENCE_HEADER = "x-cv-audience";
/** STS honours a signature this long, whatever X-Amz-Expires says. */
const SIGNATURE_LIFETIME_SECONDS = 15 * 60;

const CREDENTIAL = /^\w+\/\d{8}\/[a-z0-9-]+\/sts\/aws4_request$/;
const HEADER_LIST = /^[a-z0-9-]+(;[a-z0-9-]+)*$/;
const SIGNATURE = /^[0-9a-f]{64}$/;
const AMZ_DATE = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)Z$/;
const AUTHORIZATION = /^AWS4-HMAC-SHA256 +Credential=([^, ]+), *SignedHeaders=([^, ]+), *Signature=([^, ]+)$/;

/** Each parameter that may appear, once, in exactly this spelling, and the form of its value. */
const PARAMETERS = new Map<string, RegExp>([
  ["Action", /^GetCallerIdentity$/],
  ["Version", /^2011-06-15$/],
  ["X-Amz-Algorithm", /^AWS4-HMAC-SHA256$/],
  ["X-Amz-Credential", CREDENTIAL],
  ["X-Amz-Date", AMZ_DATE],
  ["X-Amz-Expires", /^\d{1,6}$/],
  ["X-Amz-Security-Token", /^[\w+/=.-]+$/],
  ["X-Amz-Signature", SIGNATURE],
  ["X-Amz-SignedHeaders", HEADER_LIST],
  // The JavaScript SDK's presigner moves these headers into the query.
  ["X-Amz-Content-Sha256", /^([0-9a-f]{64}|UNSIGNED-PAYLOAD)$/],
  ["x-amz-user-agent", /^[\w./# -]+$/],
]);

const ALWAYS_SENT = ["authorization", "content-type", "x-amz-date", "x-amz-security-token"];
/** Headers that SDKs sign and that cannot change what STS does. */
const SENT_IF_SIGNED = [
  AUDIENCE_HEADER,
  "accept",
  "amz-sdk-invocation-id",
  "amz-sdk-request",
  "amz-sdk-retry",
  "user-agent",
  "x-amz-api-version",
  "x-amz-content-sha256",
  "x-amz-user-agent",
  "x-amzn-trace-id",
];
const SET_BY_FETCH = ["host", "content-length"];

/**
 * Makes sure that the request is GetCallerIdentity and nothing else, signed for us, and recent.
 * Returns the headers to send on. No value that could be a secret goes into the trail.
 */
export function checkSignedRequest(
  request: SignedRequest,
  context: VerifyContext<unknown>,
): Record<string, string> {
  const { trail, ports } = context;
  const { url } = request;
  if (url.pathname !== "/" || url.username || url.password || url.hash) {
    throw badRequest(trail, "a URL with a path, a user name or a fragment");
  }
  const parameters = readParameters(request, trail);
  const headers = new Map(request.headers);
  if (headers.size < request.headers.length) throw badRequest(trail, "a header twice");
  if ((headers.get("host") ?? url.host).toLowerCase() !== url.host)
    throw badRequest(trail, "a Host header that differs from the URL");

  const { signedHeaders, date } = readSignature(parameters, headers, trail);
  const foreign = signedHeaders.find(
    (name) => ![...ALWAYS_SENT, ...SENT_IF_SIGNED, ...SET_BY_FETCH].includes(name),
  );
  if (foreign) throw badRequest(trail, `the signed header ${foreign}, which is not sent on`);
  if (!signedHeaders.includes("host")) throw badRequest(trail, "a signature that does not cover Host");
  trail.note(REQUEST_CHECKS.sts_request, true, "GetCallerIdentity alone", "GetCallerIdentity");

  trail.note(
    REQUEST_CHECKS.audience_signed,
    signedHeaders.includes(AUDIENCE_HEADER),
    `${AUDIENCE_HEADER} among the signed headers`,
    signedHeaders.join(";"),
    "Add the header before signing. Unsigned, it would let another service replay a request that it was given.",
  );
  noteAudience(
    headers.get(AUDIENCE_HEADER),
    context,
    `Sign and send the header ${AUDIENCE_HEADER} with the expected value.`,
  );
  const now = ports.now() / 1000;
  const signedAt = Date.parse(date.replace(AMZ_DATE, "$1-$2-$3T$4:$5:$6Z")) / 1000;
  trail.note(
    REQUEST_CHECKS.signature_time,
    Math.abs(now - signedAt) <= SIGNATURE_LIFETIME_SECONDS,
    () => `within 15 minutes of ${isoSeconds(now)}`,
    date,
    "Sign a new request for each login. If it is new, this is clock skew: check the workload's clock.",
  );
  trail.refuseIfAnyFailed();

  const isSent = (name: string): boolean =>
    ALWAYS_SENT.includes(name) || (SENT_IF_SIGNED.includes(name) && signedHeaders.includes(name));
  return Object.fromEntries(request.headers.filter(([name]) => isSent(name)));
}

function readParameters({ url, body }: SignedRequest, trail: CheckTrail): Map<string, string> {
  if (body !== "" && body.split("&").sort().join("&") !== STANDARD_BODY) {
    throw badRequest(trail, `a body other than ${STANDARD_BODY}`);
  }
  const parameters = new Map<string, string>();
  for (const [name, value] of [...url.searchParams, ...new URLSearchParams(body)]) {
    const form = PARAMETERS.get(name);
    if (!form)
      throw badRequest(
        trail,
        /^[A-Za-z-]{1,30}$/.test(name) ? `the parameter ${name}` : "an unknown parameter",
      );
    if (parameters.has(name)) throw badRequest(trail, `the parameter ${name} twice`);
    if (!form.test(value)) throw badRequest(trail, `an unexpected value of ${name}`);
    parameters.set(name, value);
  }
  if (!parameters.has("Action") || !parameters.has("Version"))
    throw badRequest(trail, "no Action, or no Version");
  return parameters;
}

function readSignature(
  parameters: Map<string, string>,
  headers: Map<string, string>,
  trail: CheckTrail,
): { signedHeaders: string[]; date: string } {
  const authorization = headers.get("authorization");
  const inQuery = ["X-Amz-Credential", "X-Amz-SignedHeaders", "X-Amz-Signature"].map((name) =>
    parameters.get(name),
  );
  if (authorization !== undefined && inQuery.some(Boolean))
    throw badRequest(trail, "a signature in both the query and a header");

  const [credential = "", signedHeaders = "", signature = ""] =
    authorization === undefined ? inQuery : (AUTHORIZATION.exec(authorization)?.slice(1) ?? []);
  const date = (authorization === undefined ? parameters.get("X-Amz-Date") : headers.get("x-amz-date")) ?? "";
  if (
    !CREDENTIAL.test(credential) ||
    !HEADER_LIST.test(signedHeaders) ||
    !SIGNATURE.test(signature) ||
    !AMZ_DATE.test(date)
  ) {
    throw badRequest(trail, "no complete SigV4 signature for the service sts, with its X-Amz-Date");
  }
  return { signedHeaders: signedHeaders.split(";"), date };
}

function badRequest(trail: CheckTrail, fault: string): Refusal {
  return trail.refusal(
    REQUEST_CHECKS.sts_request,
    "GetCallerIdentity alone",
    fault,
    "Nothing was sent to STS. Sign the plain request, and send it unchanged.",
  );
}
