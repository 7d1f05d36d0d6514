import * as v from "valibot";
import { invalidField } from "../../util/errors.ts";
import { isObject, type JsonObject } from "../../util/json.ts";
import { excerpt } from "../../util/redaction.ts";
import { checked, described, line, listOf, type Schema, tidied, validate } from "../../util/schema.ts";
import { utf8 } from "../../util/text.ts";
import { isClaimPath } from "../claim-path.ts";
import type { ClaimRule, ClaimRules } from "../claim-rule.ts";

export const MAX_RULE_ENTRIES = 1000;

export function fitsInRuleEntry(text: string): boolean {
  return utf8.encode(text).length <= 1024;
}

export const ruleEntry: Schema<string> = v.pipe(
  line(1024),
  v.check(fitsInRuleEntry, "must be at most 1 KiB long."),
);

export function ruleList(description: string, entry: Schema<string> = ruleEntry): Schema<string[]> {
  const empty = "must not be empty: an empty list is not a wildcard. List who may log in.";
  return described(v.pipe(listOf(entry, MAX_RULE_ENTRIES), v.minLength(1, empty)), description);
}

const claimValue: Schema<string> = tidied(
  (value) => (typeof value === "boolean" ? String(value) : value),
  ruleEntry,
);
const claimValues = ruleList("Alternatives.", claimValue);

const NO_CLAIM_PATH =
  'is not a claim path. Write a.b for a nested claim, and "a.b" in quotes for a name with dots.';

export const claimPath: Schema<string> = v.pipe(ruleEntry, v.check(isClaimPath, NO_CLAIM_PATH));

const operands: Schema<string[]> = v.pipe(
  listOf(claimValue, MAX_RULE_ENTRIES),
  v.minLength(1, "must not be empty. List the values, or remove the rule."),
);

const VALUE_TYPES = ["string", "number", "boolean"];
const VALUES_SCHEMA = { type: [...VALUE_TYPES, "array"], items: { type: VALUE_TYPES } };

function operatorSchema(name: string, description: string): JsonObject {
  const properties = { [name]: { ...VALUES_SCHEMA, description } };
  return { type: "object", properties, required: [name], additionalProperties: false };
}

export const customClaimRules: Schema<ClaimRules> = v.pipe(
  // Not v.record, which silently drops names such as "constructor".
  checked(v.custom<ClaimRules>(isObject, "must be an object that maps claim paths to values."), countProblem),
  v.transform((rules) =>
    Object.fromEntries(Object.entries(rules).map(([path, value]) => [path, readClaimRule(path, value)])),
  ),
  v.metadata({
    type: "object",
    additionalProperties: {
      anyOf: [
        VALUES_SCHEMA,
        operatorSchema("not", "The claim must be there, and match none of these."),
        operatorSchema("all", "Each of these must match the claim, or one of its elements."),
      ],
    },
    description:
      'Maps a claim path (a.b is nested, "a.b" is one name) to a value, a list of alternatives, {"not": …} or {"all": […]}. * is a wildcard.',
  }),
);

/** Counted first, because a body can hold far more values than there is time to judge. */
function countProblem(rules: ClaimRules): string | undefined {
  let entries = 0;
  for (const path of Object.keys(rules)) {
    const rule: unknown = rules[path];
    const values = isObject(rule) ? (rule.not ?? rule.all) : rule;
    entries += Math.max(1, Array.isArray(values) ? new Set(values).size : 1);
    if (entries > MAX_RULE_ENTRIES)
      return `must have at most ${MAX_RULE_ENTRIES} entries. Split the method, or use wildcards.`;
  }
  return undefined;
}

function readClaimRule(path: string, value: unknown): ClaimRule {
  const field = `config.custom_claim_rules.${excerpt(path, 64)}`;
  if (validate(claimPath, path, field) !== path) throw invalidField(field, NO_CLAIM_PATH);
  if (isObject(value)) return readOperator(value, field);
  return Array.isArray(value) ? validate(claimValues, value, field) : validate(claimValue, value, field);
}

function readOperator(rule: JsonObject, field: string): ClaimRule {
  const names = Object.keys(rule);
  if (names.length === 0 || names.some((name) => name !== "not" && name !== "all")) {
    throw invalidField(
      field,
      'must be a value or a list, or {"not": …} or {"all": […]}. For a nested claim, write the path with dots: a.b',
    );
  }
  if (names.length > 1) {
    throw invalidField(
      field,
      'has both "not" and "all". For a second rule on one claim, write its name again in quotes, as in groups and "groups".',
    );
  }
  if ("all" in rule) return { all: validate(operands, [rule.all].flat(), `${field}.all`) };
  const not = validate<string | string[]>(
    Array.isArray(rule.not) ? operands : claimValue,
    rule.not,
    `${field}.not`,
  );
  if ([not].flat().some((entry) => /^\*+$/.test(entry)))
    throw invalidField(
      `${field}.not`,
      "would refuse everyone: * matches every value, and a missing claim fails too.",
    );
  return { not };
}

/** A method's merge patch, in which `{"all": …}` takes the place of a stored `{"not": …}`, and the reverse. */
export function replacingWholeRules(patch: JsonObject): JsonObject {
  const { config } = patch;
  if (!isObject(config) || !isObject(config.custom_claim_rules)) return patch;
  const rules = Object.entries(config.custom_claim_rules).map(([path, rule]) => [
    path,
    isObject(rule) ? { not: null, all: null, ...rule } : rule,
  ]);
  return { ...patch, config: { ...config, custom_claim_rules: Object.fromEntries(rules) } };
}
