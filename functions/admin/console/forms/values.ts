import { valueAt } from "../../../../shared/policy/claim-path.ts";
import {
  type ClaimRule,
  type ClaimRules,
  type Operator,
  readRule,
  writeRule,
} from "../../../../shared/policy/claim-rule.ts";
import { invalidField } from "../../../../shared/util/errors.ts";
import { isObject, JsonError, type JsonObject, parseBoundedJson } from "../../../../shared/util/json.ts";
import { replacing } from "../../../../shared/util/merge-patch.ts";
import { excerpt } from "../../../../shared/util/redaction.ts";
import { decodeText, fromBase64, showInvisibleInLines } from "../../../../shared/util/text.ts";
import { OPERATOR_LABELS } from "../view/words.ts";
import type { Field } from "./fields.ts";

// Between a record and the text of a form's inputs. A field's further inputs are named `<path>:<part>`.

type Inputs = [name: string, value: string][];

export function valuesOf(fields: Field[], record: JsonObject): URLSearchParams {
  return new URLSearchParams(
    fields.flatMap((field) => inputsOf(field, valueAt(record, field.path.split(".")))),
  );
}

function inputsOf({ path, kind }: Field, value: unknown): Inputs {
  if (value === undefined || value === null) return kind === "scopes" ? [[`${path}:inherit`, "true"]] : [];
  // Not of an object, whose own "toString" may be a claim.
  const list = isObject(value) ? [] : [value].flat().map(String);
  switch (kind) {
    case "flag":
      return value ? [[path, "true"]] : [];
    case "choices":
      return list.map((entry) => [path, entry]);
    case "claim rules":
      return Object.entries(value as ClaimRules).flatMap(([claim, rule]): Inputs => {
        const { operator, entries } = readRule(rule);
        return [
          [`${path}:claim`, claim],
          [`${path}:operator`, operator],
          [`${path}:values`, entries.join("\n")],
        ];
      });
    case "json":
    case "text": {
      const text = typeof value === "string" ? value : JSON.stringify(value, null, 2);
      // As the page shows it, so that a text that was not touched compares equal.
      return [[path, showInvisibleInLines(text.replaceAll("\r\n", "\n"))]];
    }
    default:
      return [[path, list.join(kind === "lines" ? "\n" : " ")]];
  }
}

function linesOf(text: string): string[] {
  return text
    .split("\n")
    .map((line) => line.trim())
    .filter(Boolean);
}

/** Null for a field that was left empty. The API's schemas read numbers, key sets and words from text. */
function readField({ path, kind }: Field, form: URLSearchParams): unknown {
  const text = form.get(path)?.trim() ?? "";
  switch (kind) {
    case "flag":
      return text === "true" || null;
    case "choices":
      return form.getAll(path);
    case "lines":
      return text ? linesOf(text) : null;
    case "json":
      return text ? readJson(path, text) : null;
    case "scopes":
      return text || (form.has(`${path}:inherit`) ? null : []);
    case "secret":
      return text || (form.has(`${path}:remove`) ? null : undefined);
    case "claim rules":
      return readClaimRules(path, form);
    default:
      return text || null;
  }
}

function readJson(path: string, text: string): unknown {
  try {
    return parseBoundedJson(text).value;
  } catch (error) {
    throw error instanceof JsonError ? invalidField(path, error.message) : error;
  }
}

export interface ClaimRow {
  claim: string;
  operator: string;
  text: string;
}

export function claimRows(path: string, form: URLSearchParams): ClaimRow[] {
  const [operators, values] = [form.getAll(`${path}:operator`), form.getAll(`${path}:values`)];
  return form
    .getAll(`${path}:claim`)
    .map((claim, index) => ({
      claim: claim.trim(),
      operator: operators[index] ?? "any",
      text: values[index]?.trim() ?? "",
    }))
    .filter(({ claim, text }) => claim || text);
}

/** A half-filled row is refused: skipping it would make a missing rule of it. */
function readClaimRules(path: string, form: URLSearchParams): JsonObject | null {
  const rules = new Map<string, ClaimRule>();
  for (const { claim, operator, text } of claimRows(path, form)) {
    if (!claim) throw invalidField(path, "has a value with no claim. Name the claim, or empty the row.");
    const at = `${path}.${excerpt(claim, 64)}`;
    if (!text) throw invalidField(at, "needs a value. To remove the rule, empty the claim too.");
    if (rules.has(claim))
      throw invalidField(
        at,
        'is there twice. Put the alternatives in one row, one a line. For a second rule on one claim, put its name in "quotes".',
      );
    if (!Object.hasOwn(OPERATOR_LABELS, operator)) throw invalidField(at, "needs a comparison. Choose one.");
    rules.set(claim, writeRule(operator as Operator, linesOf(text)));
  }
  return rules.size > 0 ? Object.fromEntries(rules) : null;
}

function setAt(body: JsonObject, path: string, value: unknown): void {
  const [name = "", inner] = path.split(".");
  body[name] = inner === undefined ? value : { ...(body[name] as JsonObject), [inner]: value };
}

/** The body that creates a record. To the API, a null field is one that was left out. */
export function bodyOf(fields: Field[], form: URLSearchParams): JsonObject {
  const body: JsonObject = {};
  for (const field of fields) setAt(body, field.path, readField(field, form) ?? null);
  return body;
}

/** A JSON merge patch of the fields that were edited, and no others: what was not touched stays exactly as it is. */
export function patchOf(fields: Field[], form: URLSearchParams, record: JsonObject): JsonObject {
  const shown = valuesOf(fields, record);
  const patch: JsonObject = {};
  for (const field of fields) {
    const value = readField(field, form);
    if (JSON.stringify(value) === JSON.stringify(readField(field, shown))) continue;
    setAt(
      patch,
      field.path,
      isObject(value) ? replacing(valueAt(record, field.path.split(".")), value) : value,
    );
  }
  return patch;
}

// Its end is optional, so that a long run is read once, and not again from each eyJ in it.
const JWT = /\beyJ[\w-]{6,}(?=(\.[\w-]+\.)?)/g;
// An admin token, or a private key as PEM or JWK.
const SECRET = /tfa_[\w-]{16}|PRIVATE KEY|"[dk]"\s*:/;

function looksSecret(text: string): boolean {
  for (const [, end] of text.matchAll(JWT)) if (end) return true;
  return SECRET.test(text);
}

/** What a failed form may show again: no secret field, and no secret that was pasted into another. */
export function withoutSecrets(fields: Field[], form: URLSearchParams, ownToken: string): URLSearchParams {
  const secretPaths = fields
    .filter(({ kind }) => kind === "secret" || kind === "credential")
    .map(({ path }) => path);
  const holdsSecret = (text: string): boolean =>
    // A kubeconfig holds its private key in base64, next to the CA.
    text.includes(ownToken) ||
    looksSecret(text) ||
    looksSecret(decodeText(fromBase64(text) ?? new Uint8Array()) ?? "");
  return new URLSearchParams(
    [...form].map(([name, value]) => [name, secretPaths.includes(name) || holdsSecret(value) ? "" : value]),
  );
}
