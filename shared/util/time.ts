/** Milliseconds since the epoch. */
export type Clock = () => number;

export const DAY_MS = 86_400_000;

/** Whole days since the epoch, in UTC. */
export function dayOf(milliseconds: number): number {
  return Math.floor(milliseconds / DAY_MS);
}

export function toSeconds(milliseconds: number): number {
  return Math.floor(milliseconds / 1000);
}

let latest = { milliseconds: Number.NaN, text: "" };

/** Under load, several log lines have the same millisecond. */
export function isoTime(milliseconds: number): string {
  if (milliseconds !== latest.milliseconds)
    latest = { milliseconds, text: new Date(milliseconds).toISOString() };
  return latest.text;
}

/** `2027-01-05T15:00:00Z`. A time that no Date can hold is given as its number. */
export function isoSeconds(seconds: number): string {
  const date = new Date(seconds * 1000);
  return Number.isNaN(date.getTime()) ? String(seconds) : `${date.toISOString().slice(0, -5)}Z`;
}

export const INSTANT_FORM = "must be a date (2027-01-05), or a time with its zone (2027-01-05T15:00:00Z).";

/** Epoch milliseconds. A date alone is midnight UTC. A time with no zone is ambiguous, and so undefined. */
export function parseInstant(text: string): number | undefined {
  const date = /^(\d{4}-\d\d-\d\d)(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d))?$/.exec(text)?.[1];
  // With a space, Date.parse guesses at the format: 0001-02-03 would be in 2003.
  const time = Date.parse(text.replace(" ", "T"));
  // Date.parse rolls 30 February over into March.
  return date && !Number.isNaN(time) && isoTime(Date.parse(date)).startsWith(date) ? time : undefined;
}

/** Since a reading of `performance.now()`, to a tenth of a millisecond. */
export function elapsedMs(startedAt: number): number {
  return Math.round((performance.now() - startedAt) * 10) / 10;
}
