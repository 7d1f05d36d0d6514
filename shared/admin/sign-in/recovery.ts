import type { Services } from "../../services.ts";
import { put, readValue } from "../../store/record-io.ts";
import { waitBriefly } from "../../util/async.ts";
import { oncePer } from "../../util/bounded-map.ts";
import { isoTime } from "../../util/time.ts";
import type { Principal } from "../access/actor.ts";
import { principalFor } from "../access/authenticate.ts";
import { type Bootstrap, type BootstrapUse, bootstrapUseKey, isWithinItsHour } from "../access/bootstrap.ts";
import { audit } from "../changes/audit.ts";
import { audited } from "../changes/audit-chain.ts";

const RECOVERY_MS = 3600_000;

/** The tokens whose first use this instance knows to be in the store. */
const noted = oncePer((_services: Services) => new Set<string>());

/**
 * Starts a bootstrap token's hour, and returns the principal with what it may do then. Without TOKENFERRY_RECOVERY,
 * any admin's request starts it: setting that later must give nothing to whoever still has an old token.
 */
export async function afterFirstUse(
  services: Services,
  principal: Principal,
  bootstrap: Bootstrap,
  requestId: string,
): Promise<Principal> {
  const { hash, isRecovery } = bootstrap;
  if (hash === undefined || noted(services).has(hash)) return principal;
  const key = bootstrapUseKey(hash);
  const firstUse: BootstrapUse = { recovers_until: isoTime(services.now() + RECOVERY_MS) };
  if (!isRecovery) {
    const note = async (): Promise<void> => {
      if (!(await services.store.get(key)))
        await services.store.commit([put(key, firstUse, { expect: null })]);
      noted(services).add(hash);
    };
    await waitBriefly(note());
    return principal;
  }

  if (principal.kind !== "bootstrap" || principal.permissions.includes("recover")) return principal;
  await audited(services, async (transaction) => {
    const use = (await readValue(services.store, key)) ?? firstUse;
    if (use.is_recovering || !isWithinItsHour(use, services.now())) return;
    transaction.writes.push(put(key, { ...use, is_recovering: true }));
    await audit(transaction, {
      actor: principal,
      request_id: requestId,
      action: "start",
      resource: "recovery",
      resource_id: "recovery",
      before: null,
      after: { ends_at: use.recovers_until },
    });
  });
  return (await principalFor(services, hash, bootstrap)) ?? principal;
}
