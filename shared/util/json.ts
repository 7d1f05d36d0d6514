import { excerpt } from "./redaction.ts";

export type JsonObject = Record<string, unknown>;

const MAX_JSON_DEPTH = 32;
/** A value costs about a hundred times what a byte of text does, at every later step. 64 KiB cannot hold this many. */
const MAX_JSON_VALUES = 35_000;

/** The message never quotes a value: it may be a credential. */
export class JsonError extends Error {}

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function textOrUndefined(value: unknown): string | undefined {
  return typeof value === "string" ? value : undefined;
}

export function withoutUndefined(fields: JsonObject): JsonObject {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
}

export interface JsonLimits {
  depth: number;
  /** Fields and list entries, at every level. */
  values: number;
  /** Different names of fields. A new one costs several times what a known one does. */
  names?: number;
}

export interface ParsedJson {
  value: unknown;
  /** The same, but a number that would not print back as written (`1.0`, 20 digits) is its text. */
  exact: unknown;
}

/** JSON.parse that also refuses deep nesting, and repeated names, which parsers resolve differently. */
export function parseJson(
  text: string,
  depth: number = MAX_JSON_DEPTH,
  values: number = Number.POSITIVE_INFINITY,
): ParsedJson {
  const inexact: [start: number, end: number][] = [];
  const onNumber = (start: number, end: number): void => {
    const written = text.slice(start, end);
    if (String(Number(written)) !== written) inexact.push([start, end]);
  };
  // With no pieces asked for, the first step runs to the end.
  scan(text, { depth, values }, { onNumber }).next();
  const value = parseOrExplain(text);
  if (inexact.length === 0) return { value, exact: value };

  let quoted = "";
  let copied = 0;
  for (const [start, end] of inexact) {
    quoted += `${text.slice(copied, start)}"${text.slice(start, end)}"`;
    copied = end;
  }
  return { value, exact: JSON.parse(quoted + text.slice(copied)) };
}

/** For text that a request or an upstream has sent. */
export function parseBoundedJson(text: string): ParsedJson {
  return parseJson(text, MAX_JSON_DEPTH, MAX_JSON_VALUES);
}

/** For text whose faults need no explanation. */
export function tryParseJson(text: string | undefined): ParsedJson | undefined {
  try {
    return text === undefined ? undefined : parseBoundedJson(text);
  } catch {
    return undefined;
  }
}

/** For a reply from our own infrastructure, which needs no scan. Undefined unless it is a JSON object. */
export function parseTrustedObject(text: string): JsonObject | undefined {
  try {
    const reply: unknown = JSON.parse(text);
    return isObject(reply) ? reply : undefined;
  } catch {
    return undefined;
  }
}

export function parseOrExplain(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const position = / at position (\d+)(?: \(line \d+ column \d+\))?$/.exec((error as Error).message)?.[1];
    if (position === undefined) throw new JsonError("is not valid JSON.");
    const before = text.slice(0, Number(position));
    let line = 1;
    for (let at = 0; at < before.length; at++) if (before[at] === "\n") line++;
    throw new JsonError(
      `is not valid JSON (line ${line}, column ${before.length - before.lastIndexOf("\n")}).`,
    );
  }
}

const NUMBER_TAIL = /[\d.eE+-]*/y;

/** For each object that is open, the name of its latest field. For each list, undefined. */
export type JsonPath = (string | undefined)[];

/** A comma, and the objects and lists that it is in. */
export interface Cut {
  at: number;
  path: JsonPath;
}

interface ScanOptions {
  onNumber?(start: number, end: number): void;
  valuesPerPiece?: number;
}

/** Checks the limits and the names, and stops at the comma behind each piece. Syntax is left to JSON.parse. */
export function* scan(
  text: string,
  limits: JsonLimits,
  { onNumber, valuesPerPiece = Number.POSITIVE_INFINITY }: ScanOptions,
): Generator<Cut, void> {
  const open: (Set<string> | undefined)[] = [];
  const path: JsonPath = [];
  const allNames = limits.names === undefined ? undefined : new Set<string>();
  let values = 0;
  let pieceEnd = valuesPerPiece;
  let isJustOpened = false;
  let stringStart = 0;
  let stringEnd = 0;

  for (let at = 0; at < text.length; at++) {
    const char = text.charAt(at);
    if (char <= " ") continue;
    const startsValue = char === "," || (isJustOpened && char !== "}" && char !== "]");
    if (startsValue && ++values > limits.values) throw tooMany(limits.values, "fields and list entries");
    isJustOpened = char === "{" || char === "[";

    if (char === '"') {
      stringStart = at;
      at = stringEnd = closingQuote(text, at);
    } else if (char === ",") {
      if (path.length === 0 || values <= pieceEnd) continue;
      pieceEnd += valuesPerPiece;
      yield { at, path: [...path] };
    } else if (char === ":") {
      const names = open[open.length - 1];
      // Reset, so that a run of colons cannot make one long string be read again and again.
      if (names && stringEnd > stringStart) {
        const name = addName(names, text.slice(stringStart, stringEnd + 1));
        path[path.length - 1] = name;
        if (limits.names && (allNames?.add(name).size ?? 0) > limits.names)
          throw tooMany(limits.names, "different field names");
      }
      stringStart = stringEnd;
    } else if (isJustOpened) {
      open.push(char === "{" ? new Set() : undefined);
      path.push(char === "{" ? "" : undefined);
      if (open.length > limits.depth) throw new JsonError(`is nested more than ${limits.depth} levels deep.`);
    } else if (char === "}" || char === "]") {
      open.pop();
      path.pop();
    } else if (char === "-" || (char >= "0" && char <= "9")) {
      NUMBER_TAIL.lastIndex = at;
      NUMBER_TAIL.test(text);
      onNumber?.(at, NUMBER_TAIL.lastIndex);
      at = NUMBER_TAIL.lastIndex - 1;
    }
  }
}

function tooMany(limit: number, what: string): JsonError {
  return new JsonError(`has more than ${limit} ${what}.`);
}

function closingQuote(text: string, opening: number): number {
  for (let at = text.indexOf('"', opening + 1); at !== -1; at = text.indexOf('"', at + 1)) {
    let backslashes = 0;
    while (text[at - 1 - backslashes] === "\\") backslashes++;
    if (backslashes % 2 === 0) return at;
  }
  return text.length;
}

function addName(names: Set<string>, quoted: string): string {
  const name = quoted.includes("\\") ? unescapeName(quoted) : quoted.slice(1, -1);
  if (names.has(name)) throw new JsonError(`has the field "${excerpt(name, 64)}" twice. Keep one.`);
  names.add(name);
  return name;
}

function unescapeName(quoted: string): string {
  try {
    return JSON.parse(quoted) as string;
  } catch {
    throw new JsonError("is not valid JSON: a field's name has a bad escape.");
  }
}

/** Whether `canonicalJson` would give both the same text. It makes none, and stops at the first difference. */
export function isSameJson(one: unknown, other: unknown): boolean {
  if (one === other) return true;
  if (Array.isArray(one) && Array.isArray(other))
    return one.length === other.length && one.every((entry, index) => isSameJson(entry, other[index]));
  if (!isObject(one) || !isObject(other)) return false;
  const namesOf = (object: JsonObject): string[] =>
    Object.keys(object).filter((name) => object[name] !== undefined);
  const names = namesOf(one);
  return (
    names.every((name) => Object.hasOwn(other, name) && isSameJson(one[name], other[name])) &&
    names.length === namesOf(other).length
  );
}

/** The same text for the same data, whatever the order of its fields. */
export function canonicalJson(value: unknown): string {
  return JSON.stringify(value, (_name, inner: unknown) =>
    isObject(inner) ? Object.fromEntries(Object.entries(inner).sort(([a], [b]) => (a < b ? -1 : 1))) : inner,
  );
}
