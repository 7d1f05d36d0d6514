import { CONSUMERS, consumerOf } from "../../../consumers/all.ts";
import { awsClaimProblems } from "../../../consumers/aws-claims.ts";
import { isJwtVerifier, type JwtVerifier } from "../../../identity/common/jwt-verifier.ts";
import type { Probe } from "../../../identity/common/save-checks.ts";
import { identityType, VERIFIERS } from "../../../identity/registry.ts";
import { fetchKeys } from "../../../jwt/fetch-keys.ts";
import { keysAtHand } from "../../../jwt/hosted-issuers.ts";
import { IMPORT_MICROSECONDS } from "../../../jwt/key-set.ts";
import type { RemoteKeys } from "../../../jwt/key-source.ts";
import { describeSkipped, faultyKeys, flawOf, withoutFlawed } from "../../../jwt/skipped-keys.ts";
import { dryRun, type Explanation } from "../../../login/dry-run.ts";
import { readPresentation } from "../../../login/request.ts";
import type { Method } from "../../../model/configuration.ts";
import type { Check } from "../../../policy/checks.ts";
import type { Services } from "../../../services.ts";
import { Outage } from "../../../util/errors.ts";
import type { JsonObject } from "../../../util/json.ts";
import { paceAnalysis } from "../../../util/pace.ts";
import { excerpt } from "../../../util/redaction.ts";
import { utf8 } from "../../../util/text.ts";
import { consumerWarnings } from "../consumer-warnings.ts";
import { expiryWarnings } from "../expiring.ts";

export interface DryRun extends Explanation {
  /** Why AWS, Entra or Google would refuse the token, though it would be issued. */
  warnings: string[];
}

/** Base64 makes four characters of three bytes, and the header and an RSA signature take about 500. */
const MAX_CLAIMS_BYTES_AT_AWS = ((20_000 - 500) * 3) / 4;

/** `body` is a login's. Its method_id and client_id are ignored. */
export async function explain(services: Services, method: Method, body: JsonObject): Promise<DryRun> {
  const explanation = await dryRun(services, method, readPresentation(body, VERIFIERS));
  const { claims, token_format } = explanation;
  if (!claims || !token_format) return { ...explanation, warnings: [] };
  const connection = { audience: claims.aud, token_format, require_binding: [] };
  const isTooLarge =
    consumerOf(claims.aud) === CONSUMERS.aws &&
    utf8.encode(JSON.stringify(claims)).length > MAX_CLAIMS_BYTES_AT_AWS;
  const warnings = [
    ...(await consumerWarnings(services, connection, claims.sub)),
    ...awsClaimProblems(claims),
    ...(isTooLarge ? ["AWS takes a token of at most 20,000 characters. Ask for fewer scopes and tags."] : []),
  ];
  return { ...explanation, warnings };
}

export interface Reachability {
  ok: boolean;
  checks: Check[];
  /** What fails some logins, or will fail them later: skipped keys, and what expires. */
  warnings: string[];
}

/** Calls what a login would call, past every cache. */
export async function checkMethod(services: Services, method: Method): Promise<Reachability> {
  const { verifier, saveChecks } = identityType(method.type);
  const probe =
    saveChecks.probe?.(method, services) ??
    (isJwtVerifier(verifier) ? keysProbe(verifier, method, services) : undefined);
  if (!probe) throw new TypeError(`The type ${method.type} has no probe.`);
  const { name, expected } = probe;
  const warnings = await expiryWarnings(method, services);
  try {
    const presented = await probe.run(warnings);
    return { ok: true, checks: [{ name, ok: true, expected, presented, hint: null }], warnings };
  } catch (error) {
    if (!(error instanceof Outage)) throw error;
    return {
      ok: false,
      checks: [{ name, ok: false, expected, presented: error.reason, hint: error.message }],
      warnings,
    };
  }
}

function keysProbe(verifier: JwtVerifier, method: Method, services: Services): Probe {
  return {
    name: "keys",
    expected: "at least one signing key",
    async run(warnings) {
      const source = await verifier.keySource(method, services);
      const found = (await keysAtHand(source, services)) ?? (await fetchKeys(source as RemoteKeys, services));
      const set = await withoutFlawed(found, async (key) => {
        await paceAnalysis(IMPORT_MICROSECONDS);
        return flawOf(key);
      });
      const { keys, skipped } = set;
      const faulty = faultyKeys(set);
      if (keys.length === 0) {
        const why = describeSkipped(faulty.length > 0 ? faulty : skipped);
        throw new Outage(
          "issuer_unavailable",
          ["The key set holds no key that can verify a token.", ...why].join(" "),
        );
      }
      warnings.push(...describeSkipped(faulty));
      return `${keys.length} key(s): ${excerpt(keys.map(({ kid }) => kid ?? "no kid").join(", "), 500)}`;
    },
  };
}
