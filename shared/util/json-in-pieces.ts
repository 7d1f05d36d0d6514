import { sleep } from "./async.ts";
import {
  type Cut,
  JsonError,
  type JsonLimits,
  type JsonObject,
  type JsonPath,
  parseOrExplain,
  scan,
} from "./json.ts";

/** JSON.parse can take 2 µs for a field, when each object has its fields in another order. */
const VALUES_PER_PIECE = 10_000;

/**
 * For megabytes. The text is cut at commas, each piece is parsed as a document of its own, and other requests get
 * a turn in between. Numbers are as JavaScript reads them.
 */
export async function parseJsonInPieces(
  text: string,
  limits: JsonLimits,
  valuesPerPiece: number = VALUES_PER_PIECE,
): Promise<unknown> {
  const cuts: Cut[] = [];
  for (const cut of scan(text, limits, { valuesPerPiece })) {
    cuts.push(cut);
    await sleep(0);
  }
  if (cuts.length === 0) return parseOrExplain(text);

  const whole = parsePiece(text, undefined, cuts[0]);
  for (const [index, cut] of cuts.entries()) {
    join(whole, parsePiece(text, cut, cuts[index + 1]), cut.path);
    await sleep(0);
  }
  return whole;
}

/** Opens again what was open at `from`, and closes what is still open at `to`. */
function parsePiece(text: string, from: Cut | undefined, to: Cut | undefined): unknown {
  const opening = from?.path.map((name, depth, { length }) => {
    if (name === undefined) return "[";
    return depth === length - 1 ? "{" : `{${JSON.stringify(name)}:`;
  });
  const closing = to?.path.map((name) => (name === undefined ? "]" : "}")).toReversed();
  const piece = text.slice((from?.at ?? -1) + 1, to?.at);
  // A comma with nothing on one side would be lost with the cut.
  if (/^$|^[\]}]|[[{]$/.test(piece.trim())) throw new JsonError("is not valid JSON.");
  try {
    return JSON.parse([...(opening ?? []), piece, ...(closing ?? [])].join(""));
  } catch {
    throw new JsonError("is not valid JSON.");
  }
}

/** Along `path`, the piece goes on with what `whole` has begun. */
function join(whole: unknown, piece: unknown, [step, ...deeper]: JsonPath): void {
  const goesDeeper = deeper.length > 0;
  if (Array.isArray(whole) && Array.isArray(piece)) {
    if (goesDeeper) join(whole.at(-1), piece.shift(), deeper);
    for (const entry of piece) whole.push(entry);
    return;
  }
  for (const [name, value] of Object.entries(piece as JsonObject)) {
    if (goesDeeper && name === step) join((whole as JsonObject)[name], value, deeper);
    // Not an assignment, so that a field named __proto__ stays a field.
    else Object.defineProperty(whole, name, { value, enumerable: true, writable: true, configurable: true });
  }
}
