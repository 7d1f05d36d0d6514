import * as fc from "fast-check";
import { encodePart, partsOf } from "./jwts.ts";

/** FUZZ_SEED and FUZZ_SCALE make another, longer search. */
const SEED = Number(process.env.FUZZ_SEED ?? 20261221);
const SCALE = Number(process.env.FUZZ_SCALE ?? 1);
export const FUZZ_TIMEOUT = { timeout: 180_000 * SCALE };

/** `examples` run first, on top of the count. */
export function runs(count: number, examples = []) {
  return {
    seed: SEED,
    examples,
    numRuns: count * SCALE + examples.length,
    interruptAfterTimeLimit: 170_000 * SCALE,
    markInterruptAsFailure: true,
  };
}

const PUNCTUATION = [..."\"'\\/{}[]:,.=&;%?#@*+-_<> \t\r\n\0"];
const ODD_TEXT = [
  "é",
  "\u2028",
  "\u202e",
  "\ud800",
  "😀",
  "%00",
  "%ff",
  "\\u",
  "../",
  "-----",
  "1e999",
  "0",
  "A",
];
/** Names that every object already has. */
const INHERITED = ["__proto__", "constructor", "toString", "valueOf", "length"];

export const piece = fc.constantFrom(...PUNCTUATION, ...ODD_TEXT);

/** Objects that cannot be turned into a string or a number, and values at the edges of their types. */
const AWKWARD = [
  ...[null, true, false, 0, -1, 1.5, 2 ** 31, 2 ** 53, 1e308, -1e308, "", " ", "0", "null", "x".repeat(5000)],
  ...[[], [[]], [null], {}, JSON.parse('{"__proto__": {"disabled": false}}'), ...INHERITED],
];
const UNCONVERTIBLE = [{ toString: 0, valueOf: 0 }, [{ toString: 0 }]];

const anyValue = fc.oneof(
  { arbitrary: fc.constantFrom(...AWKWARD), weight: 4 },
  fc.constantFrom(...UNCONVERTIBLE),
  fc.jsonValue({ maxDepth: 2 }),
  fc.string({ unit: piece, maxLength: 8 }),
);

// Evenly: fast-check's own integers lean towards the ends, which would leave the middle of a token alone.
export const position = fc.noBias(fc.nat(2 ** 20));

export const textEdit = fc.record({
  how: fc.constantFrom("insert", "replace", "remove", "cut", "repeat", "flip"),
  at: position,
  piece,
});

export function editText(text: string, { how, at: anywhere, piece }): string {
  const at = anywhere % (text.length + 1);
  const [before, after] = [text.slice(0, at), text.slice(at)];
  return {
    insert: before + piece + after,
    replace: before + piece + after.slice(1),
    remove: before + after.slice(1),
    cut: before,
    repeat: before + after.slice(0, 12) + after,
    flip: before + String.fromCharCode(text.charCodeAt(at) ^ 1) + after.slice(1),
  }[how];
}

/** A valid text after one to three edits. */
export function damaged(...texts: string[]) {
  return fc
    .tuple(fc.constantFrom(...texts), fc.array(textEdit, { minLength: 1, maxLength: 3 }))
    .map(([text, edits]) => edits.reduce(editText, text));
}

const valueEdit = fc.record({
  how: fc.constantFrom("replace", "replace", "remove", "wrap", "add", "text", "text", "inside", "inside"),
  at: position,
  inner: position,
  name: fc.constantFrom(...INHERITED, "scope", "tags", "client_id", "method_id", "cnf", "crit", "nbf", "id"),
  value: anyValue,
  text: textEdit,
});

const isContainer = (value) => typeof value === "object" && value !== null;

function pathsIn(value): string[][] {
  if (!isContainer(value)) return [];
  return Object.entries(value).flatMap(([name, inner]) => [
    [name],
    ...pathsIn(inner).map((path) => [name, ...path]),
  ]);
}

/** Changes a JWT's header or claims, and keeps its signature. */
function editInside(text: string, edit) {
  const parts = partsOf(text);
  if (!parts) return editText(text, edit.text);
  const { header = null, claims = null } = editValue(parts, { ...edit, how: "replace", at: edit.inner });
  return [encodePart(header), encodePart(claims), text.split(".")[2]].join(".");
}

function editLeaf(old, edit) {
  if (edit.how === "remove") return undefined;
  if (edit.how === "wrap") return [old];
  if (typeof old !== "string" || edit.how === "replace") return edit.value;
  return edit.how === "text" ? editText(old, edit.text) : editInside(old, edit);
}

/** A copy of a JSON document with one place changed, at any depth. */
export function editValue(document, edit) {
  function rebuild(container, [name, ...rest]: string[]) {
    const entries = Object.entries(container).map(([key, old]) => {
      if (key !== name) return [key, old];
      return [key, rest.length > 0 ? rebuild(old, rest) : edit.how === "add" ? old : editLeaf(old, edit)];
    });
    if (rest.length === 0 && edit.how === "add") entries.push([edit.name, edit.value]);
    const kept = entries.filter(([, value]) => value !== undefined);
    return Array.isArray(container) ? kept.map(([, value]) => value) : Object.fromEntries(kept);
  }
  const paths = pathsIn(document);
  return paths.length === 0 ? document : rebuild(document, paths[edit.at % paths.length]);
}

export const valueEdits = fc.array(valueEdit, { minLength: 1, maxLength: 2 });

/** Each place in a document with each type of value. Chance alone would miss some of these pairs. */
export function everyWrongType(document) {
  const values = [null, 0, "", [], UNCONVERTIBLE[0]];
  return pathsIn(document).flatMap((_path, at) => values.map((value) => [{ how: "replace", at, value }]));
}

/** A valid document after one or two edits. */
export function mutated(...documents) {
  return fc
    .tuple(fc.constantFrom(...documents), valueEdits)
    .map(([document, edits]) => edits.reduce(editValue, document));
}

/** Counts outcomes, so that a test can show that its generator reaches each side of the parser. */
export function createTally() {
  const counts = {};
  function add(outcome) {
    counts[outcome] = (counts[outcome] ?? 0) + 1;
  }
  return { counts, add };
}
