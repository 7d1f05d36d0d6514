import { escapeRegex } from "../../policy/regex-syntax.ts";
import type { JsonObject } from "../../util/json.ts";
import { showInvisible } from "../../util/text.ts";

/** What a type makes of one of its tokens. Fields of `config` that are undefined are left out. */
export interface Proposal {
  name: string;
  config: JsonObject;
  /** What an admin must add or weigh before saving. */
  notes: string[];
}

/** An RE2 pattern for this value alone. Rules may not hold invisible characters, so those go by number. */
export function exactRegex(value: string): string {
  const escaped = Array.from(escapeRegex(value), (char) =>
    showInvisible(char) === char ? char : `\\x{${char.codePointAt(0)?.toString(16)}}`,
  );
  return `^${escaped.join("")}$`;
}

export function text(claim: unknown): string {
  return typeof claim === "string" ? claim : "";
}

export function noteIf(applies: boolean, note: string): string[] {
  return applies ? [note] : [];
}
