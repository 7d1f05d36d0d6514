import { type Alternatives, parseRegex, type RegexPart } from "../regex-syntax.ts";

/** What people write in a regex, and names seldom hold. */
const SIGNS_OF_A_REGEX = [
  /[\\*^$]/, // an escape, a star, an anchor or a negated class
  /[.\])][+?]|\{\d+(,\d*)?\}|https\?:/, // a repeat of more than a letter, or a count
  /\(\?|\([^()]*\|/, // flags, or alternatives in a group
  /\[([a-zA-Z\d]-[a-zA-Z\d]|[^a-zA-Z\d[\]])+\]|\[[^[\]]*(a-z|A-Z|0-9)|\[\[:/, // ranges or punctuation, not a word
  /\[([a-z])\1\]/i, // a letter in both cases
];

/** `job:main|job:dev` lists two of a kind, and `auth0|5f7c8e` does not. */
function listsAlikeValues(entry: string): boolean {
  const kindOf = (value: string): string | undefined =>
    /^(\d+|[\da-f-]{8,})$/.test(value) ? "id" : /^[a-z\d]+[^a-z\d]/i.exec(value)?.[0];
  const kinds = entry.split("|").map(kindOf);
  return kinds.length > 1 && kinds.every((kind) => kind !== undefined && kind === kinds[0]);
}

export function looksPasted(entry: string): boolean {
  return !SIGNS_OF_A_REGEX.some((sign) => sign.test(entry)) && !listsAlikeValues(entry);
}

/** For a valid regex that looks pasted: a value other than itself that it matches, if there is one. */
export function unintendedMatch(entry: string): string | undefined {
  if (!/[.+?|([]/.test(entry) || !looksPasted(entry)) return undefined;
  const match = oneMatch(parseRegex(entry));
  if (match !== entry) return match;
  // The last dot, because an earlier one may be in a part that a verifier compares exactly.
  return entry.includes(".") ? entry.replace(/\.([^.]*)$/, "x$1") : undefined;
}

function oneMatch([parts = []]: Alternatives): string {
  return parts.map(oneMatchOfPart).join("");
}

function oneMatchOfPart(part: RegexPart): string {
  switch (part.kind) {
    case "text":
      return part.text;
    case "anchor":
      return "";
    case "class":
      return Array.from(part.items[0] ?? "")[0] ?? "";
    case "group":
      return oneMatch(part.alternatives);
    case "repeat":
      return oneMatchOfPart(part.part);
  }
}
