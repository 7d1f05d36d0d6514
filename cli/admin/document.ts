import {
  Document,
  isAlias,
  isMap,
  isPair,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  visit,
  type YAMLError,
} from "yaml";
import { showInvisible, showInvisibleInLines } from "../../shared/util/text.ts";
import { type CommandError, usageError } from "../command.ts";
import { inputName, readInput, WORD_PROCESSED } from "../input.ts";
import { MERGE_KEY, readPlainYaml } from "./plain-yaml.ts";

/** A YAML or JSON file that can say where each of its values is. */
export interface SourceDocument {
  value: unknown;
  /** `path` is as the API's messages spell it: `methods[0].config.subject`. Gives `file:line` of the closest match. */
  placeOf(path: string): string;
}

const PLAIN_WORDS: Partial<Record<YAMLError["code"], string>> = {
  DUPLICATE_KEY: "this field appears twice. Keep one.",
  TAB_AS_INDENT: "YAML is indented with spaces, not tabs.",
  MULTIPLE_DOCS: "a second document starts here. Put everything in one.",
  BAD_DQ_ESCAPE: "a backslash in double quotes starts an escape. Double it, or use single quotes.",
  BAD_INDENT: "the indentation is wrong, or a bracket is not closed.",
  MULTILINE_IMPLICIT_KEY:
    "this is not `field: value`. Look for a missing colon or space, a // comment or a Markdown fence.",
  MISSING_CHAR: "a quote, bracket, comma or colon is missing.",
  TAG_RESOLVE_FAILED: "a value that starts with ! must be in quotes.",
  BAD_ALIAS: "a value that starts with * or & must be in quotes.",
};

/** Some hundreds of methods. */
const LARGE_FILE_CHARACTERS = 200_000;

/** A large file is parsed for its lines only once a mistake has to be named. */
export async function readDocument(path: string): Promise<SourceDocument> {
  const source = await readInput(path);
  let parsed: SourceDocument | undefined;
  function parse(): SourceDocument {
    parsed ??= parseSource(source, inputName(path));
    return parsed;
  }
  const plain = source.length > LARGE_FILE_CHARACTERS && readPlainYaml(withLineFeeds(source));
  return plain ? { ...plain, placeOf: (field) => parse().placeOf(field) } : parse();
}

function withLineFeeds(source: string): string {
  return source.replace(/\r\n?/g, "\n");
}

export function parseSource(source: string, fileName: string): SourceDocument {
  const lineCounter = new LineCounter();
  const text = withLineFeeds(source);
  const document = parseDocument(text, { lineCounter, merge: true, prettyErrors: false });
  const placeAt = (offset: number): string => `${fileName}:${lineCounter.linePos(offset).line}`;
  const mistake = (offset: number, problem: string): CommandError =>
    usageError(`${placeAt(offset)}: ${problem}`);

  // In our own words: the parser's can quote the line, and with it a token.
  const [error] = [...document.errors, ...document.warnings];
  if (error)
    throw mistake(error.pos[0], PLAIN_WORDS[error.code] ?? `this is not valid YAML or JSON (${error.code}).`);

  visit(document, {
    Scalar(key, node, ancestors) {
      // An id such as 012345678901, or one of 21 digits, is not the number that it looks like.
      if (typeof node.value === "number" && String(node.value) !== node.source) node.value = node.source;
      const pair = ancestors.at(-1);
      const isProse = key === "value" && isPair(pair) && String(pair.key) === "description";
      if (node.type === "PLAIN" && !isProse && WORD_PROCESSED.test(node.source ?? "")) {
        throw mistake(
          node.range?.[0] ?? 0,
          "this has typographic quotes or no-break spaces, as from a word processor. Use plain ones.",
        );
      }
    },
    Map(_key, { range }) {
      // YAML would read an object within an object.
      if (range && text.startsWith("{{", range[0]))
        throw mistake(range[0], "a template that starts with {{ must be in quotes.");
    },
    Alias(_key, node) {
      if (!node.resolve(document))
        throw mistake(node.range?.[0] ?? 0, "a value that starts with * must be in quotes.");
    },
  });

  function offsetOf(given: unknown, rest: string, closest: number): number {
    const node = isAlias(given) ? given.resolve(document) : given;
    const index = /^\[(\d+)\]/.exec(rest);
    const item = index && isSeq(node) ? node.items[Number(index[1])] : undefined;
    if (index && item) return offsetOf(item, rest.slice(index[0].length), startOf(item) ?? closest);

    const named = (isMap(node) ? node.items : []).map((pair) => ({
      pair,
      name: `.${isScalar(pair.key) ? String(pair.key.value) : ""}`,
    }));
    // The longest, because a claim's path may itself hold dots.
    const [found] = named
      .filter(({ name }) => rest.startsWith(name) && /^($|[.[])/.test(rest.slice(name.length)))
      .sort((a, b) => b.name.length - a.name.length);
    return found
      ? offsetOf(found.pair.value, rest.slice(found.name.length), startOf(found.pair.key) ?? closest)
      : closest;
  }

  try {
    const value: unknown = JSON.parse(JSON.stringify(document.toJS({ maxAliasCount: 10_000 })));
    return { value, placeOf: (field) => placeAt(offsetOf(document.contents, `.${field}`, 0)) };
  } catch {
    throw mistake(0, "its aliases repeat too much, or refer to themselves.");
  }
}

function startOf(node: unknown): number | undefined {
  return (node as { range?: number[] }).range?.[0];
}

/** YAML that `parseSource` reads back as the same value, and in which nothing can steer a terminal. */
export function toYaml(value: unknown): string {
  const document = new Document(value, { aliasDuplicateObjects: false });
  visit(document, {
    Scalar(_key, node) {
      if (typeof node.value !== "string") return;
      const text = node.value.replaceAll("\n", "");
      // The library loses the spaces of a block that holds nothing but white space.
      const wouldBeMisread = WORD_PROCESSED.test(text) || text === MERGE_KEY || text.trim() === "";
      // In double quotes, the escape of an invisible character reads back as that character.
      if (wouldBeMisread || showInvisible(text) !== text) node.type = "QUOTE_DOUBLE";
    },
  });
  return showInvisibleInLines(document.toString({ lineWidth: 0, doubleQuotedAsJSON: true }));
}
