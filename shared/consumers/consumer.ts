import type { TokenFormat } from "../model/configuration.ts";
import type { SigningAlgorithm } from "../model/signing-key.ts";

/** As much of a token as is known. On save that is only a part. */
interface TokenFacts {
  aud: string;
  sub?: string | undefined;
  format?: TokenFormat;
  /** Of the keys that sign now, or soon will. */
  algorithms?: SigningAlgorithm[];
}

/** Literal pieces of a subject, with any text between them. One piece is an exact subject. */
export type SubjectPin = string[];

/** What the other side is told to trust. */
export interface Trust {
  issuer: string;
  audience: string;
  subject: SubjectPin;
  /** Of the method, when `subject` stands for all of its workloads. */
  clientId: string | undefined;
  /** For what is made there: lower-case letters, digits and hyphens, up to 63. */
  name: string;
  /** The names of the claims that the method adds. */
  addedClaims: string[];
}

/** A system that takes our tokens. */
export interface Consumer {
  label: string;
  /** What a connection for it starts with. `advice` may mark code with backticks. */
  preset: { summary: string; audience: string; advice: string };
  /** For one that can be told by its audience: whether this is one, and why it would refuse a token. */
  limits?: { isAudience(audience: string): boolean; broken(token: TokenFacts): string[] };
  /** How its trust can name more than one exact subject. */
  patterns: { byWildcard?: true; byClientId?: true };
  /** What it asks of the issuer's URL, beyond https. */
  issuerProblem?(issuer: string): string | undefined;
  /** Lines for sh that make it trust us. */
  script(trust: Trust): string;
}

export function tooLong(
  who: string,
  what: string,
  length: number,
  limit: number,
  unit = "characters",
): string[] {
  return length > limit
    ? [`${who} takes ${what} of at most ${limit} ${unit}, and this one has ${length}.`]
    : [];
}

/** The shell changes nothing in it, and no line of JSON can be the word that ends it. */
export function jsonInput(document: unknown): string {
  return `<<'JSON'\n${JSON.stringify(document, null, 2)}\nJSON`;
}

/** Stands for a value that only the shell knows. */
export const FROM_SHELL = "<from the shell>";

/** Writes a document whose first FROM_SHELL becomes `value`. It must come before any text of the admin's. */
export function writeJson(file: string, value: string, document: unknown): string {
  return `sed "1,/${FROM_SHELL}/s|${FROM_SHELL}|${value}|" > ${file} ${jsonInput(document)}`;
}
