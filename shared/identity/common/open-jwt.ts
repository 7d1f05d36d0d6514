import { decodeJwt, type UnverifiedJwt } from "../../jwt/decode.ts";
import { CHECKS } from "../../policy/checks.ts";
import { onceForLogin, type VerifyContext } from "./verifier.ts";

/** The checks that every JWT goes through first. They need no network. */
export function openJwt(
  compact: string,
  algorithms: readonly string[],
  context: VerifyContext<unknown>,
): UnverifiedJwt {
  const { trail, ports } = context;
  const jwt = onceForLogin(
    context,
    () => "decoded",
    () => decodeJwt(compact),
  );
  if (!jwt) {
    throw trail.refusal(
      CHECKS.token_format,
      "a signed JWT",
      `${compact.length} characters in ${compact.split(".").length} dot-separated part(s)`,
      "Send the token alone, not a tool's whole output. Its header and claims must be JSON objects with no name twice.",
    );
  }
  trail.note(CHECKS.token_format, true, "a signed JWT", "a JWT");

  const { header, claims } = jwt;
  trail.require(
    CHECKS.not_our_token,
    claims.iss !== ports.issuer,
    "a credential from the workload's platform",
    claims.iss,
    "This is a token that Tokenferry issued. Send it to your API, and log in with the platform's credential.",
  );
  trail.require(CHECKS.algorithm, algorithms.includes(header.alg as string), algorithms, header.alg);
  // `crit` could switch on an unencoded payload, and then we would read other bytes than were signed.
  const isPlain =
    header.crit === undefined && header.b64 === undefined && typeof (header.kid ?? "") === "string";
  trail.require(CHECKS.header, isPlain, "no crit or b64, and a kid that is a string", Object.keys(header));
  return jwt;
}
