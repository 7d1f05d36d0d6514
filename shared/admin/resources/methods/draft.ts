import * as v from "valibot";
import { haveSameRules, newRulesProblem, requireOwner } from "../../../identity/common/rule-review.ts";
import { identityType, TYPE_NAMES } from "../../../identity/registry.ts";
import type { Method } from "../../../model/configuration.ts";
import { checkRegexes } from "../../../policy/review/regex-rules.ts";
import { MAX_RULE_ENTRIES, replacingWholeRules } from "../../../policy/review/rule-fields.ts";
import type { Services } from "../../../services.ts";
import { MAX_TOKEN_TTL_SECONDS } from "../../../signing/key-schedule.ts";
import { invalidField } from "../../../util/errors.ts";
import { isObject, isSameJson, type JsonObject } from "../../../util/json.ts";
import { mergePatch } from "../../../util/merge-patch.ts";
import {
  described,
  fields,
  flag,
  listOf,
  matching,
  oneOf,
  validate,
  wholeNumber,
} from "../../../util/schema.ts";
import type { Draft, DraftRequest } from "../../collections/collection.ts";
import { descriptionField, keepClientId, nameField, scopeList } from "../../collections/common-fields.ts";
import { sealOrKeep } from "../sealed-fields.ts";
import { checkTemplates, claimsField, subjectField } from "./templates.ts";
import { audienceOf, issuerOf, reviewerDestinationOf } from "./trust.ts";

/** Each takes up to two writes of the commit that changes the method. */
export const MAX_OTHER_CONNECTIONS = 20;

export const methodSchema = fields({
  name: nameField,
  type: oneOf(TYPE_NAMES),
  app_connection_id: wholeNumber(1),
  other_app_connection_ids: v.optional(
    described(
      listOf(wholeNumber(1), MAX_OTHER_CONNECTIONS, /[\s,]+/),
      "Further connections, of which a login picks one by its resource.",
    ),
    [],
  ),
  config: v.custom<JsonObject>(isObject, "must be an object."),
  description: v.optional(descriptionField, ""),
  scopes: v.optional(
    described(scopeList, "Within its connections'. Default: all of them, but for tokenferry:* scopes."),
  ),
  tags: v.optional(
    listOf(matching(/^[^\s,]+$/, "must be one tag, with no spaces or commas.", 128), 50, /[\s,]+/),
    [],
  ),
  token_ttl_seconds: v.optional(wholeNumber(60, MAX_TOKEN_TTL_SECONDS), 3600),
  token_subject: v.optional(described(subjectField, "A template for sub, such as ci:{{claims.repository}}")),
  token_claims: v.optional(described(claimsField, "Further claims. Each string in it is a template.")),
  max_logins_per_minute: v.optional(
    described(wholeNumber(1), "Counted after verification, across instances."),
  ),
  disabled: v.optional(flag, false),
});

/** The body that would create this method again, but for its write-only token. */
export function editableMethod(method: Method): JsonObject {
  const { id, client_id, version, created_at, updated_at, sealed_reviewer_token, ...editable } = method;
  return editable;
}

export async function draftMethod({
  services,
  body: given,
  existing,
  isRestore = false,
}: DraftRequest<Method>): Promise<Draft<Method>> {
  const { client_id, audience, ...body } = withLimitOutsideConfig(given);
  const currentAudience = existing && audienceOf(services.issuer, existing);
  if ((audience ?? currentAudience) !== currentAudience) {
    throw invalidField(
      "audience",
      "is worked out by the service. Set config.expected_audience, or the connection's audience.",
    );
  }
  const input = validate(
    methodSchema,
    existing ? mergePatch(editableMethod(existing), replacingWholeRules(body)) : body,
  );
  if (existing && input.type !== existing.type)
    throw invalidField("type", "cannot be changed. Create another method.");
  checkTemplates(input);
  // When a method moves to one of its other connections, that one is no longer an other.
  const others = [...new Set(input.other_app_connection_ids)].filter((id) => id !== input.app_connection_id);

  // A config that stays is not judged again: a method can always be disabled, whatever has changed around it.
  const keepsConfig = existing !== undefined && isSameJson(input.config, existing.config);
  const { reviewer_token, ...config } = keepsConfig
    ? input.config
    : await readConfig(input.type, input.config, { services, existing, isRestore });
  const dropsReviewer = isObject(body.config) && body.config.reviewer_token === null;
  return {
    ...input,
    config,
    // Each is named even when undefined, so that it replaces what the record had.
    other_app_connection_ids: others.length > 0 ? others.sort((a, b) => a - b) : undefined,
    token_subject: input.token_subject,
    token_claims: Object.keys(input.token_claims ?? {}).length > 0 ? input.token_claims : undefined,
    scopes: input.scopes ?? null,
    max_logins_per_minute: input.max_logins_per_minute ?? null,
    client_id: keepClientId(client_id, existing),
    sealed_reviewer_token: dropsReviewer
      ? undefined
      : await sealReviewer(reviewer_token, { type: input.type, config }, existing, services),
  };
}

/** People look for this limit beside `single_use` too, and it can mean only one thing there. */
function withLimitOutsideConfig(body: JsonObject): JsonObject {
  if (!isObject(body.config) || "max_logins_per_minute" in body) return body;
  const { max_logins_per_minute, ...config } = body.config;
  return max_logins_per_minute === undefined ? body : { ...body, config, max_logins_per_minute };
}

async function readConfig(
  type: string,
  given: JsonObject,
  { services, existing, isRestore }: Pick<DraftRequest<Method>, "services" | "existing" | "isRestore">,
): Promise<JsonObject> {
  const { configSchema, saveChecks } = identityType(type);
  const valid = validate(configSchema, given, "config");
  const config = saveChecks.complete?.(valid, services) ?? valid;
  const constraints = saveChecks.constraints(config);
  const entries = constraints.reduce((count, rule) => count + (rule.excluded ?? rule.entries).length, 0);
  if (entries > MAX_RULE_ENTRIES) {
    throw invalidField(
      "config",
      `has ${entries} rule entries, and at most ${MAX_RULE_ENTRIES} are allowed. Split the method, or use wildcards.`,
    );
  }
  // Stored rules outlive a check that came after them, also when the keys beside them are replaced.
  const keepsRules = existing !== undefined && haveSameRules(saveChecks, existing.config, config);
  const problem = isRestore || keepsRules ? undefined : await newRulesProblem(saveChecks, config);
  if (problem) throw problem;
  await saveChecks.check(config, services);
  await checkRegexes(constraints);
  await requireOwner(saveChecks, config, isRestore || (keepsRules && takesSameTokens(existing, config)));
  return config as JsonObject;
}

/** Where no rule names an owner, the issuer's spelling or the audience may be all that keeps strangers out. */
function takesSameTokens(stored: Method, config: unknown): boolean {
  const audienceIn = (of: unknown): string | undefined => {
    const { expected_audience: audience } = of as { expected_audience?: string };
    // After a move to another URL, the method may keep the audience that was generated for it at the old one.
    return audience?.endsWith(`/${stored.client_id}`) ? undefined : audience;
  };
  return (
    issuerOf(stored) === issuerOf({ ...stored, config } as Method) &&
    audienceIn(stored.config) === audienceIn(config)
  );
}

async function sealReviewer(
  token: unknown,
  method: Pick<Method, "type" | "config">,
  existing: Method | undefined,
  services: Services,
): Promise<string | undefined> {
  const kept = existing?.sealed_reviewer_token;
  const destination = reviewerDestinationOf(method);
  if (destination === undefined) return undefined;
  if (typeof token === "string") return sealOrKeep(services, token, destination, kept);
  if (!kept || destination === reviewerDestinationOf(existing)) return kept;
  throw invalidField(
    "config.reviewer_token",
    "must be given again, because the URL or CA that it is sent to changes. Or set it to null.",
  );
}
