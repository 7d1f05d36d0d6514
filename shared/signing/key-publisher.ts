import type { SigningKey } from "../model/signing-key.ts";
import { isSameJson } from "../util/json.ts";
import {
  dueToRetire,
  KEEP_STEP_MS,
  type LeaseHolder,
  withKept,
  withLease,
  withPublications,
  withRetired,
} from "./key-history.ts";
import type { LedgerParts, Publisher } from "./key-ledger.ts";
import { LEASE_MS } from "./key-peers.ts";
import { entriesWhere, type KeyIdentity, type KeyRecords } from "./key-records.ts";
import { activeKeyIn } from "./key-schedule.ts";
import type { KeyStatus } from "./key-status.ts";
import { publicKeyPurpose } from "./stored-public-keys.ts";

/** Records since when each key is in the JWKS, and retires old keys. Only a function that serves the JWKS has one. */
export class KeyPublisher implements Publisher {
  readonly #parts: LedgerParts;
  /** By kid: the first stored copy that did not open, or was absent, and what this instance puts in its place. */
  readonly #repairs = new Map<string, { unreadable: string | undefined; sealed: string }>();
  #leaseHolder: LeaseHolder | undefined;

  constructor(parts: LedgerParts) {
    this.#parts = parts;
  }

  get leaseId(): string | undefined {
    return this.#leaseHolder?.id;
  }

  async hasNews(status: KeyStatus, records: KeyRecords): Promise<boolean> {
    return dueHere(status).length > 0 || !isSameJson(records, await this.#published(status));
  }

  async prepareEdit(status: KeyStatus): Promise<(latest: KeyStatus) => Promise<KeyRecords>> {
    const due = dueHere(status);
    const isReplaced = due.length > 0 && (await this.#activeKeySigns(status));
    return async (latest) => {
      const records = await this.#published(latest);
      const kids = dueToRetire(latest).filter((kid) => due.includes(kid));
      return isReplaced
        ? withRetired(records, kids)
        : withKept(records, kids, latest.facts.now + KEEP_STEP_MS);
    };
  }

  /**
   * Tells the other instances on the store that this one is running, for `LEASE_MS`, and which keys it has.
   * `check` sees the records that the lease would be written over, and may throw to leave them as they are.
   */
  async holdLease(holder: LeaseHolder, check?: (status: KeyStatus) => void): Promise<void> {
    const { ledger } = this.#parts;
    this.#leaseHolder = holder;
    const inputs = await ledger.inputs();
    await ledger.edit(async (records) => {
      const status = await ledger.statusOf({ ...inputs, records });
      check?.(status);
      return this.#published(status, LEASE_MS);
    });
  }

  async releaseLease(): Promise<void> {
    const ownId = this.leaseId;
    this.#leaseHolder = undefined;
    await this.#parts.ledger.edit(({ history, notes }) => ({
      history,
      notes: { ...notes, leases: entriesWhere(notes.leases, (_lease, id) => id !== ownId) },
    }));
  }

  /** Retirement is for good, so it waits for proof that the successor signs, which no login may have given. */
  async #activeKeySigns({ schedule, signers }: KeyStatus): Promise<boolean> {
    const { health } = this.#parts;
    const active = activeKeyIn(schedule);
    if (!active) return true;
    const keys = signers.filter((key) => key.kid === active.kid && !health.isResting(key));
    // What they sign is no token.
    return Promise.any(keys.map((key) => health.sign(key, "probe", true))).then(
      () => true,
      () => false,
    );
  }

  async #published(status: KeyStatus, minimumLeaseMs = 1): Promise<KeyRecords> {
    const { identities: stored } = status.facts.notes;
    const identities = status.schedule.map(async ({ key }) => [
      key.kid,
      await this.#identityOf(key, stored[key.kid]),
    ]);
    const records = withPublications(status, Object.fromEntries(await Promise.all(identities)));
    return this.#leaseHolder ? withLease(records, status, this.#leaseHolder, minimumLeaseMs) : records;
  }

  /** What the store should hold for this key. */
  async #identityOf({ kid, name, publicJwk }: SigningKey, stored?: KeyIdentity): Promise<KeyIdentity> {
    const { publicKeys, sealer } = this.#parts;
    if (name === undefined) return { name: kid };
    if (stored?.name === name && (await publicKeys.open(kid, stored))) return stored;
    const repair = this.#repairs.get(kid) ?? {
      unreadable: stored?.sealed,
      sealed: await sealer.seal(JSON.stringify(publicJwk), publicKeyPurpose(kid, name)),
    };
    this.#repairs.set(kid, repair);
    // Once, or instances with different secrets would overwrite each other without end.
    return stored?.sealed && stored.sealed !== repair.unreadable ? stored : { name, sealed: repair.sealed };
  }
}

function dueHere(status: KeyStatus): string[] {
  return status.conflict ? [] : dueToRetire(status);
}
