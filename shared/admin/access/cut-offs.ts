import type { Services } from "../../services.ts";
import { type Key, put, readValue } from "../../store/record-io.ts";
import type { Write } from "../../store/store.ts";
import { DAY_MS, isoTime, toSeconds } from "../../util/time.ts";
import { type Person, type Settings, SSO_LISTS, type SsoSettings } from "./access-records.ts";

// A change of the sign-in settings that shuts people out ends their sessions, and voids what they have asked for or
// approved. This record keeps that so when the change is undone.

export interface CutOff {
  /** A group or an address, or everyone. */
  entry: string;
  /** Of the settings that made it. */
  version: number;
  at: string;
}

const CUT_OFFS: Key<CutOff[]> = "config/sso/cut-offs";
/** No list can hold this. */
const EVERYONE = "*";

/** A change of any of these cuts everyone off. */
export const TRUST_FIELDS = ["issuer", "client_id", "groups_claim", "domain"] as const;

function entriesLost(before: SsoSettings, after: SsoSettings | undefined): string[] {
  if (!after || TRUST_FIELDS.some((field) => before[field] !== after[field])) return [EVERYONE];
  return SSO_LISTS.flatMap((list) => before[list].filter((entry) => !after[list].includes(entry)));
}

export async function cutOffWrites(
  { store, now }: Services,
  before: SsoSettings | undefined,
  { sso, version }: Settings,
): Promise<Write[]> {
  const lost = before ? entriesLost(before, sso) : [];
  if (lost.length === 0) return [];
  // No session or approval lasts longer than a day.
  const kept = ((await readValue(store, CUT_OFFS)) ?? []).filter(
    ({ entry, at }) => !lost.includes(entry) && Date.parse(at) + DAY_MS > now(),
  );
  const added = lost.map((entry) => ({ entry, version, at: isoTime(now()) }));
  return [put(CUT_OFFS, [...kept, ...added], { expiresAt: toSeconds(now() + DAY_MS) + 1 })];
}

/** The latest that concerns this person. */
export async function lastCutOff(
  { store }: Services,
  person: Person | undefined,
): Promise<CutOff | undefined> {
  if (!person) return undefined;
  const own = [EVERYONE, ...person.groups, ...person.emails];
  return (await readValue(store, CUT_OFFS))?.findLast(({ entry }) => own.includes(entry));
}

/** When this person was last shut out, by the provider or by the settings. */
export async function voidBefore(
  services: Services,
  person: Person | undefined,
): Promise<string | undefined> {
  const times = [person?.void_before, (await lastCutOff(services, person))?.at];
  return times.filter(Boolean).sort().at(-1);
}
