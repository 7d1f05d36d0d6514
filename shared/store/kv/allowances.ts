import { canonicalJson } from "../../util/json.ts";
import type { Clock } from "../../util/time.ts";
import type { SampledWrite } from "../sampled-write.ts";
import type { EntryTable } from "./entry-table.ts";
import { REFUSALS } from "./layout.ts";
import { type Sql, selectRows } from "./ports.ts";

interface Allowance {
  name: string;
  burst: number;
  /** After the burst, one write in this time. */
  intervalMs: number;
}

/** All that a stranger can cause to be written. Any other write takes an admin, or a login that rules admit. */
function allowanceFor(
  { key, value, sampledAs = "unverified" }: SampledWrite,
  entries: EntryTable,
): Allowance | undefined {
  if (value === null) return undefined;
  if (key.startsWith(`${REFUSALS}/`) && key.includes("/request-"))
    return { name: `${sampledAs} refusals`, burst: 250, intervalMs: 3 * 60_000 };
  // An unknown kid has each instance fetch and store these again. Only the issuer can remove a key, and new
  // instances would go on trusting that key if the write were left out.
  if (key.startsWith("login/issuer-keys/") && !removesKey(entries.read(key)?.value, value))
    return { name: key, burst: 4, intervalMs: 15 * 60_000 };
  return undefined;
}

function removesKey(stored: string | undefined, written: string): boolean {
  const keysIn = (value: string): string[] =>
    (JSON.parse(value) as { record: { keys: unknown[] } }).record.keys.map(canonicalJson);
  const kept = new Set(keysIn(written));
  return stored !== undefined && keysIn(stored).some((key) => !kept.has(key));
}

/**
 * Bounds what strangers make one object write, through any number of instances. A plan's rows for the day
 * are shared by all objects, and once they are used up no method can be disabled.
 */
export class Allowances {
  readonly #sql: Sql;
  readonly #entries: EntryTable;
  readonly #now: Clock;

  constructor(sql: Sql, entries: EntryTable, now: Clock) {
    this.#sql = sql;
    this.#entries = entries;
    this.#now = now;
    sql.exec(
      "CREATE TABLE IF NOT EXISTS allowances (name TEXT PRIMARY KEY, full_at INTEGER NOT NULL) WITHOUT ROWID",
    );
  }

  /** Takes what the writes need. If an allowance is short, it takes nothing and gives that one's name. */
  take(writes: SampledWrite[]): string | undefined {
    const now = this.#now();
    // The time at which each allowance will be whole again.
    const fullAt = new Map<string, number>();
    const needed = writes.flatMap((write) => allowanceFor(write, this.#entries) ?? []);
    for (const { name, burst, intervalMs } of needed) {
      const time = (fullAt.get(name) ?? Math.max(this.#fullAt(name), now)) + intervalMs;
      if (time - now > burst * intervalMs) return name;
      fullAt.set(name, time);
    }
    for (const row of fullAt) this.#sql.exec("INSERT OR REPLACE INTO allowances VALUES (?, ?)", ...row);
    return undefined;
  }

  #fullAt(name: string): number {
    const query = "SELECT full_at FROM allowances WHERE name = ?";
    return selectRows<{ full_at: number }>(this.#sql, query, name)[0]?.full_at ?? 0;
  }
}
