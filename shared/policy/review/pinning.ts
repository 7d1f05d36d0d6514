import { invalidField } from "../../util/errors.ts";
import { paceAnalysis } from "../../util/pace.ts";
import { parseClaimPath } from "../claim-path.ts";
import { type Prefix, regexPrefixes, wildcardPrefix } from "./regex-prefixes.ts";

/** One rule, as it is written: the claim at `path` matches one of the entries. */
export interface Constraint {
  field: string;
  path: string;
  syntax: "regex" | "wildcard";
  entries: string[];
}

export type ClaimRules = Record<string, string | string[]>;

export function regexConstraint(field: string, path: string, entries: string[] | undefined): Constraint[] {
  return entries ? [{ field, path, syntax: "regex", entries }] : [];
}

export function wildcardConstraint(
  field: string,
  path: string,
  entries: string | string[] | undefined,
): Constraint[] {
  return entries === undefined ? [] : [{ field, path, syntax: "wildcard", entries: [entries].flat() }];
}

export function claimConstraints(rules: ClaimRules = {}): Constraint[] {
  return Object.entries(rules).flatMap(([path, entries]) =>
    wildcardConstraint("custom_claim_rules", path, entries),
  );
}

/** The path's names, joined by a line break, which no path holds, so that "a.b" and a.b stay apart. */
export function claimOf({ path }: Constraint): string {
  if (/^\w{1,100}$/.test(path)) return path;
  // No claim that is looked up by name has a path this long, and 1,000 long paths take time to parse.
  return path.length > 100 ? "" : (parseClaimPath(path)?.join("\n") ?? "");
}

/** Whether something holds for one of the ways in which an entry can start. */
export type Pin = (prefix: Prefix, entry: string, all: Constraint[]) => boolean;

export async function holdsThroughout(pin: Pin, constraint: Constraint, all: Constraint[]): Promise<boolean> {
  for (const entry of constraint.entries) {
    await paceAnalysis(5 + entry.length / 20);
    const prefixes = constraint.syntax === "regex" ? await regexPrefixes(entry) : [wildcardPrefix(entry)];
    if (!prefixes.every((prefix) => pin(prefix, entry, all))) return false;
  }
  return true;
}

const exactly: Pin = ({ whole }) => whole;

export function exactClaims(...claims: string[]): [string, Pin][] {
  return claims.map((claim) => [claim, exactly]);
}

export function startingWith(owner: RegExp): Pin {
  return ({ text }) => owner.test(text);
}

/** An issuer that signs tokens for anyone who asks, with any audience. */
export interface SharedIssuer {
  name: string;
  /** The claims that can tie a method to one customer, and what it takes for each. */
  pins: Map<string, Pin>;
  cure: string;
  falsePins?: FalsePins;
}

/** Entries for one claim that pass for pins, and yet can reach strangers. Each function says why, or nothing. */
export interface FalsePins {
  claim: string;
  /** A new rule is refused for this, and a stored one gets a warning. */
  known(entry: string): string | undefined;
  suspected(entry: string): string | undefined;
}

/** All rules must hold, so one rule that names the owner in each of its alternatives is enough. */
export async function isPinned({ pins }: SharedIssuer, constraints: Constraint[]): Promise<boolean> {
  for (const constraint of constraints) {
    const pin = pins.get(claimOf(constraint));
    if (pin && (await holdsThroughout(pin, constraint, constraints))) return true;
  }
  return false;
}

export async function requirePin(issuer: SharedIssuer, constraints: Constraint[]): Promise<void> {
  if (await isPinned(issuer, constraints)) return;
  const { name, pins, cure } = issuer;
  const closest = constraints.find((constraint) => pins.has(claimOf(constraint))) ?? constraints[0];
  throw invalidField(
    closest ? `config.${closest.field}` : "config",
    `would admit strangers: ${name} vouches for anyone, and no rule names your own in every alternative. ${cure}`,
  );
}
