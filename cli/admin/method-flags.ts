import type { ConfigField } from "../../shared/identity/common/console-facts.ts";
import { identityType, TYPE_NAMES } from "../../shared/identity/registry.ts";
import type { ClaimRules } from "../../shared/policy/claim-rule.ts";
import { isObject, type JsonObject } from "../../shared/util/json.ts";
import { usageError } from "../command.ts";
import { readInput } from "../input.ts";
import { CLAIM_FLAGS, claimRulesIn, refuseWidening } from "./claim-flags.ts";
import type { Invocation } from "./command-group.ts";
import { CONNECTIONS_AT, givenId, idOf, METHODS_AT, pathOf } from "./record-ids.ts";

// A method's config as flags, from the fields that each type gives the console.

function fieldsOf(type: string): ConfigField[] {
  const { trust, rules, advanced } = identityType(type).console.fields;
  return [...trust, ...rules, ...advanced];
}

/** Keys are long, and a secret must be in no process's arguments. */
function isInFile({ kind }: ConfigField): boolean {
  return kind === "text" || kind === "secret";
}

function flagOf(field: ConfigField): string {
  return field.name.replaceAll("_", "-") + (isInFile(field) ? "-file" : "");
}

function flagsOf(field: ConfigField): string[] {
  return field.kind === "claim rules" ? Object.keys(CLAIM_FLAGS) : [flagOf(field)];
}

const FIELD_BY_FLAG = new Map(
  TYPE_NAMES.flatMap(fieldsOf).flatMap((field) => flagsOf(field).map((flag) => [flag, field] as const)),
);

function flagLines(): string[] {
  const all = TYPE_NAMES.map((type) => fieldsOf(type).flatMap(flagsOf));
  const common = [...FIELD_BY_FLAG.keys()].filter(
    (flag) => all.filter((flags) => flags.includes(flag)).length > 2,
  );
  const line = (title: string, flags: string[]): string => `  ${title.padEnd(13)} --${flags.join(" --")}`;
  return [
    ...TYPE_NAMES.map((type, index) =>
      line(type, all[index]?.filter((flag) => !common.includes(flag)) ?? []),
    ),
    line("most types", common),
  ];
}

export const CONFIG_FLAGS = {
  flags: [...FIELD_BY_FLAG.keys()],
  help: `
Each field of a type's config has a flag, also in update and preview. Repeat one for a list.
--claim, --claim-not and --claim-all take PATH=VALUE: the claim must match one, none or all of the values.
${flagLines().join("\n")}`,
};

async function readFlag(field: ConfigField, given: string[]): Promise<unknown> {
  if (field.kind === "lines") return field.holdsRegexes ? given : given.flatMap((list) => list.split(","));
  const [text = "", another] = given;
  if (another !== undefined) throw usageError(`--${flagOf(field)} takes one value, and was given twice.`);
  return isInFile(field) ? readInput(text) : text;
}

/** Adds the config's flags to a body, and puts the ids of connections in place of their names. */
export async function translateMethod(
  { app_connection, ...body }: JsonObject,
  call: Invocation,
): Promise<JsonObject> {
  for (const [flag, given] of call.more) {
    const field = FIELD_BY_FLAG.get(flag) as ConfigField;
    const config = isObject(body.config) ? body.config : {};
    const value = field.kind === "claim rules" ? claimRulesIn(call.more) : await readFlag(field, given);
    const inFile = config[field.name];
    body.config = {
      ...config,
      [field.name]: isObject(inFile) && isObject(value) ? { ...inFile, ...value } : value,
    };
  }

  if (call.argument && call.more.has("claim-not")) {
    const { config } = await call.api.get<{ config: { custom_claim_rules?: ClaimRules } }>(
      await pathOf(call.api, METHODS_AT, call.argument),
    );
    refuseWidening(config.custom_claim_rules ?? {}, claimRulesIn(call.more));
  }

  const { app_connection_id: own, other_app_connection_ids: others } = body;
  if (app_connection !== undefined && own !== undefined)
    throw usageError("Give app_connection or app_connection_id, not both.");
  if (app_connection !== undefined)
    body.app_connection_id = await idOf(call.api, CONNECTIONS_AT, String(app_connection));
  else if (typeof own === "string") body.app_connection_id = await givenId(call.api, CONNECTIONS_AT, own);
  // Ids can have spaces between them, and names inside them.
  const listed = typeof others === "string" && /[^\d\s,]/.test(others) ? others.split(",") : others;
  if (Array.isArray(listed))
    body.other_app_connection_ids = await Promise.all(
      listed.map((each) => givenId(call.api, CONNECTIONS_AT, each)),
    );
  return body;
}
