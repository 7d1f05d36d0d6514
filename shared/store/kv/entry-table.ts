import { utf8 } from "../../util/text.ts";
import { type Clock, toSeconds } from "../../util/time.ts";
import { type Entry, type PageRequest, splitKey, type Write } from "../store.ts";
import { type ObjectPage, type Sql, selectRows } from "./ports.ts";

/** A row holds at most 2 MB and a value may be larger, so a value is stored in parts. */
const PART_BYTES = 1024 * 1024;
/** A reply from an object holds at most 32 MiB. */
const MAX_PAGE_CHARACTERS = 4 * 1024 * 1024;

const SCHEMA = `
  CREATE TABLE IF NOT EXISTS entries (
    folder TEXT NOT NULL, name TEXT NOT NULL, part INTEGER NOT NULL,
    revision TEXT NOT NULL, expires_at INTEGER, bytes BLOB NOT NULL,
    PRIMARY KEY (folder, name, part));
  CREATE INDEX IF NOT EXISTS entries_by_expiry ON entries (expires_at) WHERE expires_at IS NOT NULL;
  CREATE TABLE IF NOT EXISTS last_revision (id INTEGER PRIMARY KEY, revision INTEGER NOT NULL)`;

const UPSERT = `INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE
  SET revision = excluded.revision, expires_at = excluded.expires_at, bytes = excluded.bytes`;

const UNEXPIRED = "(expires_at IS NULL OR expires_at > ?)";

/** One object's entries, in its SQLite database. */
export class EntryTable {
  readonly #sql: Sql;
  readonly #now: Clock;

  constructor(sql: Sql, now: Clock) {
    this.#sql = sql;
    this.#now = now;
    for (const statement of SCHEMA.split(";")) sql.exec(statement);
  }

  read(key: string): Entry | undefined {
    const parts = this.#partsOf<{ revision: string; expires_at: number | null; bytes: ArrayBuffer }>(
      key,
      "revision, expires_at, bytes",
    );
    const [first] = parts;
    if (!first) return undefined;
    // One decoder for all parts, because a character may lie across two.
    const decoder = new TextDecoder("utf-8", { fatal: false, ignoreBOM: true });
    const value = parts.map(({ bytes }) => decoder.decode(bytes, { stream: true })).join("");
    return { key, value, revision: first.revision, expiresAt: first.expires_at ?? undefined };
  }

  revisionOf(key: string): string | undefined {
    return this.#partsOf<{ revision: string }>(key, "revision")[0]?.revision;
  }

  page(prefix: string, { after, limit, maxCharacters }: PageRequest): ObjectPage {
    const { folder, name } = splitKey(prefix);
    const resumes = after !== undefined && after >= prefix;
    const names = selectRows<{ name: string }>(
      this.#sql,
      `SELECT name FROM entries WHERE folder = ? AND name ${resumes ? ">" : ">="} ? AND name < ?
       AND part = 0 AND ${UNEXPIRED} ORDER BY name LIMIT ?`,
      folder,
      resumes ? splitKey(after).name : name,
      `${name}\u{10ffff}`,
      toSeconds(this.#now()),
      limit,
    );
    const entries: Entry[] = [];
    let characters = 0;
    for (const row of names) {
      if (maxCharacters !== undefined && characters >= maxCharacters) break;
      if (characters >= MAX_PAGE_CHARACTERS) return { entries, isCut: true };
      const entry = this.read(`${folder}/${row.name}`);
      if (entry) entries.push(entry);
      characters += entry?.value.length ?? 0;
    }
    return { entries, isCut: false };
  }

  /** The key and revision of each entry in the folders that start with `prefix`. It reads no other rows. */
  revisionsUnder(prefix: string): [key: string, revision: string][] {
    return selectRows<{ key: string; revision: string }>(
      this.#sql,
      `SELECT folder || '/' || name AS key, revision FROM entries
       WHERE (folder = ? OR (folder >= ? AND folder < ?)) AND part = 0 AND ${UNEXPIRED}`,
      prefix.replace(/\/$/, ""),
      prefix,
      `${prefix}\u{10ffff}`,
      toSeconds(this.#now()),
    ).map(({ key, revision }) => [key, revision]);
  }

  /** Revisions are numbers that only grow. They follow the clock, so that this holds for a restored object too. */
  nextRevision(): string {
    const [row] = selectRows<{ revision: number }>(
      this.#sql,
      `INSERT INTO last_revision VALUES (1, ?)
       ON CONFLICT DO UPDATE SET revision = max(revision + 1, excluded.revision) RETURNING revision`,
      Math.floor(this.#now()),
    );
    return String(row?.revision);
  }

  /** Rows are changed in place, because each row and index entry that is written counts against a daily quota. */
  write({ key, value, expiresAt }: Write, revision: string): void {
    const { folder, name } = splitKey(key);
    const bytes = utf8.encode(value ?? "");
    const parts = value === null ? 0 : Math.max(1, Math.ceil(bytes.length / PART_BYTES));
    const expiry = expiresAt ?? null;
    this.#sql.exec("DELETE FROM entries WHERE folder = ? AND name = ? AND part >= ?", folder, name, parts);
    for (let part = 0; part < parts; part++) {
      const { buffer } = bytes.slice(part * PART_BYTES, (part + 1) * PART_BYTES);
      this.#sql.exec(UPSERT, folder, name, part, revision, expiry, buffer as ArrayBuffer);
    }
  }

  /** Epoch seconds. */
  firstExpiry(): number | undefined {
    const query = "SELECT min(expires_at) AS first FROM entries WHERE expires_at IS NOT NULL";
    return selectRows<{ first: number | null }>(this.#sql, query)[0]?.first ?? undefined;
  }

  removeExpired(maxRows: number): void {
    this.#sql.exec(
      "DELETE FROM entries WHERE rowid IN (SELECT rowid FROM entries WHERE expires_at <= ? LIMIT ?)",
      toSeconds(this.#now()),
      maxRows,
    );
  }

  #partsOf<Row>(key: string, columns: string): Row[] {
    const { folder, name } = splitKey(key);
    const query = `SELECT ${columns} FROM entries WHERE folder = ? AND name = ? AND ${UNEXPIRED} ORDER BY part`;
    return selectRows<Row>(this.#sql, query, folder, name, toSeconds(this.#now()));
  }
}
