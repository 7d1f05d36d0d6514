import * as v from "valibot";
import { RequestError } from "./errors.ts";
import { isObject } from "./json.ts";
import { nearestName } from "./nearest.ts";
import { excerpt } from "./redaction.ts";
import { showInvisible } from "./text.ts";
import { INSTANT_FORM, parseInstant } from "./time.ts";

// Every schema here has its own message: valibot's would quote the value, which may be a secret.

export type Schema<Output> = v.GenericSchema<unknown, Output>;

/** Tidies input before `schema` sees it. OpenAPI shows `schema` alone. */
export function tidied<Output>(tidy: (input: unknown) => unknown, schema: Schema<Output>): Schema<Output> {
  return v.pipe(v.unknown(), v.transform(tidy), schema);
}

export function described<Output>(schema: Schema<Output>, description: string): Schema<Output> {
  return v.pipe(schema, v.description(description));
}

/** An object with exactly these fields. A null field counts as left out. */
export function fields<Entries extends v.ObjectEntries>(
  entries: Entries,
): Schema<v.InferOutput<v.StrictObjectSchema<Entries, undefined>>> {
  const names = Object.keys(entries);
  const explain = (issue: v.StrictObjectIssue): string => {
    if (issue.expected === "Object") return "must be an object.";
    if (issue.expected !== "never") return "is required.";
    const nearest = nearestName(String(issue.input), names);
    return `${UNKNOWN_FIELD} ${nearest ? `Did you mean ${nearest}?` : `The fields are ${names.join(", ")}.`}`;
  };
  const withoutNulls = (input: unknown): unknown =>
    isObject(input) ? Object.fromEntries(Object.entries(input).filter(([, value]) => value !== null)) : null;
  return tidied(withoutNulls, v.strictObject(entries, explain));
}

const UNKNOWN_FIELD = "is not a field here.";

/** One line of text, trimmed. A number counts as its digits: YAML and JSON users leave ids unquoted. */
export function line(maxLength: number): Schema<string> {
  return tidied(
    (input) => (typeof input === "number" ? String(input) : typeof input === "string" ? input.trim() : input),
    v.pipe(
      v.string("must be a string."),
      v.minLength(1, "must not be empty."),
      v.maxLength(maxLength, `must be at most ${maxLength} characters long.`),
      v.check(
        (text) => showInvisible(text) === text,
        "must be one line, with no control or invisible characters.",
      ),
    ),
  );
}

export function matching(pattern: RegExp, message: string, maxLength = 1024): Schema<string> {
  return v.pipe(line(maxLength), v.regex(pattern, message));
}

export function wholeNumber(min: number, max: number = Number.MAX_SAFE_INTEGER): Schema<number> {
  const message = `must be a whole number ${max === Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${max}`}.`;
  return tidied(
    (input) => (typeof input === "string" && /^\d+(\.0+)?$/.test(input.trim()) ? Number(input) : input),
    v.pipe(v.number(message), v.integer(message), v.minValue(min, message), v.maxValue(max, message)),
  );
}

export const flag: Schema<boolean> = tidied(
  (input) => (input === "true" || input === "false" ? input === "true" : input),
  v.boolean("must be true or false."),
);

export function oneOf<const Option extends string>(options: readonly Option[]): Schema<Option> {
  return v.picklist(options, ({ input }) => {
    const nearest = typeof input === "string" ? nearestName(input, options) : undefined;
    return `must be one of ${options.join(", ")}.${nearest ? ` Did you mean ${nearest}?` : ""}`;
  });
}

/** A list without repeats. A lone string is a list of one, or is split at `separator`. */
export function listOf<Item>(item: Schema<Item>, maxItems: number, separator?: RegExp): Schema<Item[]> {
  const toList = (input: unknown): unknown => {
    if (typeof input === "string" && separator) return distinct(input.split(separator).filter(Boolean));
    if (typeof input === "string" || typeof input === "number") return [input];
    return Array.isArray(input) ? distinct(input) : input;
  };
  // One too many is enough to refuse the list, and the rest is not worth the time to judge.
  const distinct = (items: unknown[]): unknown[] => {
    const kept = new Set();
    for (const item of items) if (kept.add(item).size > maxItems) break;
    return [...kept];
  };
  return tidied(
    toList,
    v.pipe(v.array(item, "must be a list."), v.maxLength(maxItems, `must have at most ${maxItems} entries.`)),
  );
}

/** Runs a check that can say exactly what is wrong, once the value has the right type. */
export function checked<Output>(
  schema: Schema<Output>,
  problemOf: (value: Output) => string | undefined,
): Schema<Output> {
  return v.pipe(
    schema,
    v.rawCheck<Output>(({ dataset, addIssue }) => {
      const message = dataset.issues ? undefined : problemOf(dataset.value as Output);
      if (message) addIssue({ message });
    }),
  );
}

export const instant: Schema<string> = checked(line(40), (text) =>
  parseInstant(text) === undefined ? INSTANT_FORM : undefined,
);

/** Returns the valid value, or throws a 400 that names each faulty field, a misspelt one first. */
export function validate<Output>(schema: Schema<Output>, input: unknown, root = ""): Output {
  const result = v.safeParse(schema, input, { abortPipeEarly: true });
  if (result.success) return result.output;
  const isUnknown = (issue: v.BaseIssue<unknown>): number => Number(issue.message.startsWith(UNKNOWN_FIELD));
  const problems = result.issues
    .toSorted((a, b) => isUnknown(b) - isUnknown(a))
    .slice(0, 5)
    .map((issue) => `${pathOf(issue, root)}: ${issue.message}`);
  throw new RequestError(400, "invalid_request", problems.join(" "));
}

function pathOf(issue: v.BaseIssue<unknown>, root: string): string {
  const steps = (issue.path ?? []).map(({ key }) =>
    typeof key === "number" ? `[${key}]` : `.${excerpt(String(key), 64)}`,
  );
  return `${root}${steps.join("")}`.replace(/^\./, "") || "body";
}
