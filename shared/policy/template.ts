import { isObject } from "../util/json.ts";
import { parseClaimPath } from "./claim-path.ts";

/** In UTF-8: a method's subject and claims together, once they are filled in. */
export const MAX_TEMPLATED_BYTES = 4096;

export interface Placeholder {
  /** As it is written, with its braces. */
  name: string;
  /** It starts with `workload` or `claims`. Empty when it is malformed. */
  path: string[];
  /** The literal text up to the next placeholder. */
  follower: string;
}

export interface Template {
  /** The literal text before the first placeholder. */
  head: string;
  placeholders: Placeholder[];
}

export type ValueOf = (placeholder: Placeholder) => unknown;

/** It takes any text. What is wrong with one is for `review/templates.ts` to say, on save. */
export function parseTemplate(text: string): Template {
  const [head = "", ...rest] = text.split(/(\{\{[^{}]*\}\})/);
  const placeholders = rest.flatMap((name, at) =>
    at % 2 === 0
      ? { name, path: parseClaimPath(name.slice(2, -2).trim()) ?? [], follower: rest[at + 1] ?? "" }
      : [],
  );
  return { head, placeholders };
}

/** The character at which a placeholder's value ends. The last one of a template may have none. */
export function delimiterOf({ follower }: Placeholder): string | undefined {
  const [first] = follower;
  return first;
}

/** A value that cannot stand where its placeholder does. The message is a hint for the admin. */
export class UnfitValue extends Error {
  readonly expected: string;
  readonly value: unknown;

  constructor(expected: string, value: unknown, hint: string) {
    super(hint);
    this.expected = expected;
    this.value = value;
  }
}

/** No value holds its delimiter, so the text can be read back in one way only: other values give another text. */
export function fillText({ head, placeholders }: Template, read: ValueOf): string {
  return head + placeholders.map((each) => textFor(each, read(each)) + each.follower).join("");
}

/** Many parsers read every half of a surrogate pair as the same character. */
const BROKEN_UNICODE = /\p{Surrogate}/u;

function textFor(placeholder: Placeholder, value: unknown): string {
  const text = typeof value === "object" ? "" : String(value);
  if (text === "" || BROKEN_UNICODE.test(text)) {
    throw new UnfitValue(
      `${placeholder.name}: text, a number or a boolean`,
      JSON.stringify(value),
      "An empty value, a list, an object, null or broken Unicode cannot be a part of a longer string.",
    );
  }
  const delimiter = delimiterOf(placeholder);
  if (delimiter === undefined || !text.includes(delimiter)) return text;
  throw new UnfitValue(
    `${placeholder.name}: a value without "${delimiter}"`,
    text,
    "That character follows it in the template, so this workload could pass for another. Choose another separator, or put the placeholder last.",
  );
}

/** The placeholder of a template that holds nothing else. Its value keeps its JSON type. */
export function lonePlaceholder({ head, placeholders: [first, second] }: Template): Placeholder | undefined {
  return head === "" && !second && first?.follower === "" ? first : undefined;
}

/** Returns the value, unless a reader could take it for another. */
export function wholeValue({ name }: Placeholder, value: unknown): unknown {
  JSON.stringify(value, (key, inner: unknown) => {
    const isRounded = typeof inner === "number" && Math.abs(inner) > Number.MAX_SAFE_INTEGER;
    if (!isRounded && !BROKEN_UNICODE.test(`${key} ${typeof inner === "string" ? inner : ""}`)) return inner;
    const hint =
      "It holds broken Unicode, or a number of 2^53 or more. Inside a longer string, a number keeps its digits.";
    throw new UnfitValue(`${name}: a value that JSON carries exactly`, JSON.stringify(value), hint);
  });
  return value;
}

/** The same JSON, with each string replaced. Names stay as they are. */
export function mapStrings(value: unknown, replace: (text: string) => unknown): unknown {
  if (typeof value === "string") return replace(value);
  if (Array.isArray(value)) return value.map((entry) => mapStrings(entry, replace));
  if (!isObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([name, inner]) => [name, mapStrings(inner, replace)]));
}
