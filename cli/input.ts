import { readFile } from "node:fs/promises";
import { buffer } from "node:stream/consumers";
import { decodeText } from "../shared/util/text.ts";
import { usageError } from "./command.ts";

/** What a word processor makes of a quote or an indentation. YAML would take it for a part of the text. */
export const WORD_PROCESSED = /^[\u201c\u201d\u2018\u2019\u00a0]/;

export function inputName(path: string): string {
  return path === "-" ? "stdin" : path;
}

/** A file that a person saved, or stdin for `-`: UTF-8 or UTF-16, with or without a byte-order mark. */
export async function readInput(path: string): Promise<string> {
  const bytes = await (path === "-" ? buffer(process.stdin) : readFile(path)).catch(
    ({ code }: NodeJS.ErrnoException) => {
      // A long "path" may be a token that was passed in its place.
      const name = path.length > 200 ? "The file" : inputName(path);
      throw usageError(code === "ENOENT" ? `${name} does not exist.` : `${name} cannot be read (${code}).`);
    },
  );
  const text = decodeText(bytes);
  if (text !== undefined) return text;
  const line = bytes.toString("utf8").split("\ufffd", 1)[0]?.split("\n").length;
  throw usageError(`${inputName(path)}:${line}: is neither UTF-8 nor UTF-16. Save the file as UTF-8.`);
}
