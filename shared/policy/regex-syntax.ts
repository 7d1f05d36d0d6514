// Reads RE2 syntax without the engine, so that a pattern can be judged before it is compiled.
// It matches nothing. For a pattern that the engine would refuse, the result is only a guess.

export type RegexPart =
  | { kind: "text"; text: string; ignoresCase: boolean }
  | { kind: "anchor" }
  /** A class, a dot or any other escape. `items` are the characters, ranges and classes that it lists. */
  | { kind: "class"; items: string[]; ignoresCase: boolean }
  | { kind: "group"; alternatives: Alternatives }
  | { kind: "repeat"; part: RegexPart; operator: string; min: number; max: number | undefined };

export type Alternatives = RegexPart[][];

const CHARACTER = String.raw`\\x\{\w*\}|\\x..|\\[0-7]{1,3}|\\.|.`;
const NAMED_CLASS = String.raw`\\[pP](?:\{\^?\w*\}|.)|\\[dDsSwW]`;
const COUNT = String.raw`(?:0|[1-9]\d*)`;

const TOKEN = new RegExp(
  [
    String.raw`[^\\.+*?()|[{^$]+`, // plain text
    String.raw`\\Q.*?(?:\\E|$)`, // quoted text
    String.raw`\(\?[imsU-]*[:)]|\(\?P?<\w+>`, // flags, or a group's start
    String.raw`(?:[*+?]|\{${COUNT}(?:,${COUNT}?)?\})\??`, // a repeat
    String.raw`\[\^?`, // a class's start
    NAMED_CLASS,
    CHARACTER,
  ].join("|"),
  "ysu",
);
const CLASS_ITEM = new RegExp(
  String.raw`\[:\^?[a-z]+:\]|${NAMED_CLASS}|(?:${CHARACTER})(?:-(?!\])(?:${CHARACTER}))?`,
  "ysu",
);
const RANGE = new RegExp(`^(${CHARACTER})-(${CHARACTER})$`, "su");
const ANCHORS = ["^", "$", "\\A", "\\z"];

export function parseRegex(pattern: string): Alternatives {
  let at = 0;
  // Never switched off again, which errs on the safe side for every reader.
  let ignoresCase = false;

  function take(token: RegExp): string {
    token.lastIndex = at;
    const text = token.exec(pattern)?.[0] ?? pattern.slice(at);
    at += text.length;
    return text;
  }

  function readAlternatives(isNested: boolean): Alternatives {
    let parts: RegexPart[] = [];
    const alternatives = [parts];
    while (at < pattern.length) {
      const token = take(TOKEN);
      if (token === ")" && isNested) break;
      if (token === "|") {
        parts = [];
        alternatives.push(parts);
      } else if (token.startsWith("(")) {
        ignoresCase ||= /^\(\?[msU]*i/.test(token);
        // Flags are no part: a repeat behind them applies to what came before.
        if (!token.endsWith(")")) parts.push({ kind: "group", alternatives: readAlternatives(true) });
      } else if (/^[*+?]|^\{\d/.test(token)) {
        parts.push({ kind: "repeat", part: takeLast(parts), operator: token, ...countsOf(token) });
      } else if (token.startsWith("[")) {
        parts.push(readClass(token === "[^"));
      } else if (ANCHORS.includes(token)) {
        parts.push({ kind: "anchor" });
      } else if (/^\.|^\\[A-PR-Za-z0-9]/.test(token)) {
        parts.push({ kind: "class", items: [token], ignoresCase });
      } else {
        const text = token.startsWith("\\Q") ? token.slice(2).replace(/\\E$/, "") : token.replace(/^\\/, "");
        if (text !== "") parts.push({ kind: "text", text, ignoresCase });
      }
    }
    return alternatives;
  }

  function readClass(isNegated: boolean): RegexPart {
    const items = [take(CLASS_ITEM)];
    while (at < pattern.length && pattern[at] !== "]") items.push(take(CLASS_ITEM));
    at++;
    const [text = ""] = items;
    const isOneCharacter = !isNegated && items.length === 1 && text.length === 1;
    return isOneCharacter ? { kind: "text", text, ignoresCase } : { kind: "class", items, ignoresCase };
  }

  return readAlternatives(false);
}

/** What a repeat applies to. Of text, that is the last character. */
function takeLast(parts: RegexPart[]): RegexPart {
  const last = parts.pop() ?? { kind: "anchor" };
  if (last.kind !== "text") return last;
  const text = Array.from(last.text.slice(-2)).pop() ?? "";
  if (text !== last.text) parts.push({ ...last, text: last.text.slice(0, -text.length) });
  return { ...last, text };
}

function countsOf(operator: string): { min: number; max: number | undefined } {
  if (operator.startsWith("?")) return { min: 0, max: 1 };
  if (!operator.startsWith("{")) return { min: operator.startsWith("+") ? 1 : 0, max: undefined };
  const [min = "", max = min] = operator.slice(1, operator.indexOf("}")).split(",");
  return { min: Number(min), max: max === "" ? undefined : Number(max) };
}

/** About how many characters a class's item spans if it is a range, and otherwise 0. */
export function rangeWidth(item: string): number {
  const [, low, high] = RANGE.exec(item) ?? [];
  return low && high ? Math.max(0, codePointOf(high, 0o777) - codePointOf(low, 0)) : 0;
}

/** Escapes other than in hexadecimal lie between 0 and 0o777, and count as `otherEscape`. */
function codePointOf(character: string, otherEscape: number): number {
  if (character.startsWith("\\x")) return Number.parseInt(character.replace(/[\\x{}]/g, ""), 16) || 0;
  return character.startsWith("\\") ? otherEscape : (character.codePointAt(0) ?? 0);
}

/** Text that every match starts with, exactly. */
export function leadingText([parts = [], ...others]: Alternatives): string {
  let lead = "";
  for (const part of others.length === 0 ? parts : []) {
    if (part.kind === "text" && !part.ignoresCase) lead += part.text;
    else if (part.kind !== "anchor") break;
  }
  return lead;
}

/** A pattern that matches this text alone. */
export function escapeRegex(text: string): string {
  return text.replace(/[\\.+*?()|[\]{}^$]/g, "\\$&");
}

const PLAIN_TEXT = /^\^?((?:[^\\.+*?()|[\]{}^$]|\\[^A-Za-z0-9\u0080-\uffff])*)\$?$/;

/** The one value that a pattern matches, when it is only text, escapes and anchors. */
export function literalOf(pattern: string): string | undefined {
  return PLAIN_TEXT.exec(pattern)?.[1]?.replace(/\\(.)/gs, "$1");
}
