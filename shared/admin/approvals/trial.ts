import type { Services } from "../../services.ts";
import type { Write } from "../../store/store.ts";
import { TrialStore } from "../../store/trial-store.ts";
import { isSameJson } from "../../util/json.ts";
import { paceAnalysis } from "../../util/pace.ts";
import type { HeldChange } from "../changes/approval-records.ts";
import type { Change, Resource } from "../changes/submit.ts";
import { type Head, Transaction } from "../changes/transaction.ts";
import { resourceOf } from "../resources/all.ts";

export interface Staged {
  resource: Resource<unknown>;
  change: Change<unknown>;
  writes: Write[];
}

/** Tries changes one after another, each among the records as those before it leave them. It stores nothing. */
export class Trial extends Transaction {
  constructor(services: Services, head?: Head) {
    super({ ...services, store: new TrialStore(services.store) }, head);
  }

  async stage(resource: Resource<unknown>, change: Change<unknown>): Promise<Staged> {
    await resource.stage(this, change);
    const writes = this.writes.splice(0);
    await this.services.store.commit(writes);
    await paceAnalysis(writes.reduce((sum, { value }) => sum + (value?.length ?? 0) / 20, 200));
    return { resource, change, writes };
  }

  /** Exactly the change that was shown. Undefined if its record is no longer what it was then. */
  async stageHeld({ resource: kind, change }: HeldChange): Promise<Staged | undefined> {
    const resource = resourceOf(kind);
    const current = (await resource.load(this.services, change.id)) ?? null;
    const basis = (state: unknown): unknown => state && (resource.basisOf ?? resource.describe)(state);
    if (!isSameJson(basis(current), basis(change.before))) return undefined;
    const after =
      current && change.after && resource.rebase ? resource.rebase(change.after, current) : change.after;
    return this.stage(resource, { ...change, before: current, after });
  }
}

export function staleReason({ resource: kind, change }: HeldChange): string {
  const { label, describe } = resourceOf(kind);
  const name = describe(change.before ?? change.after).name;
  return `the ${label}${typeof name === "string" ? ` ${name}` : ""} has changed since this was asked for`;
}
