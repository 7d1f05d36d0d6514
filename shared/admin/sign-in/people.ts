import * as v from "valibot";
import type { Services } from "../../services.ts";
import { readValue } from "../../store/record-io.ts";
import { isSameJson } from "../../util/json.ts";
import { isoTime } from "../../util/time.ts";
import { type Admin, readSettings, type SsoSettings } from "../access/access-records.ts";
import { voidBefore } from "../access/cut-offs.ts";
import { identityOfPerson, isInForce, roleOf, type Standing, standingOf } from "../access/standing.ts";
import { audited } from "../changes/audit-chain.ts";
import { auditChange } from "../changes/submit.ts";
import type { Transaction } from "../changes/transaction.ts";
import { freeId, nameKey } from "../collections/collection.ts";
import { adminName, admins, personKey, stageAdmin } from "../resources/admins.ts";
import { suspensions } from "../resources/suspensions.ts";
import type { Visitor } from "./claims.ts";
import { SignInRefusal } from "./refusals.ts";

/**
 * Brings a person's record up to date with what the provider has just said, and throws unless that lets them in.
 * None of this waits for approval: the settings that it follows from did.
 */
export async function admit(
  services: Services,
  sso: SsoSettings,
  visitor: Visitor,
  requestId: string,
): Promise<Standing> {
  const { person } = visitor;
  const identity = await identityOfPerson(person);
  const role = roleOf(person, sso);
  const standing = await audited(services, async (transaction) => {
    const settings = await readSettings(services);
    if (!isSameJson(settings.sso, sso)) throw new SignInRefusal("not_started");
    if (isInForce(await suspensions.load(services, identity)))
      throw new SignInRefusal("suspended", { detail: visitor.refusal.detail });
    const id = await readValue(services.store, personKey(identity));
    const before = (id !== undefined && (await admins.load(services, id))) || null;
    const time = isoTime(services.now());
    let after: Admin;
    if (before) {
      // One who is no longer admitted is recorded too, which ends their sessions and their say in approvals.
      const seen = { ...before, role: role ?? before.role, sso: { ...before.sso, ...person } };
      if (isSameJson(before, seen)) return standingOf(services, before, settings);
      // Kept here, because the groups by which a cut-off is found are about to be replaced.
      const void_before = role === "admin" ? await voidBefore(services, before.sso) : time;
      after = { ...seen, sso: { ...person, void_before }, version: before.version + 1, updated_at: time };
    } else if (role) {
      const id = await freeId(transaction, admins);
      const name = await freeName(transaction, visitor.names, id);
      after = {
        id,
        name,
        role,
        sso: person,
        expires_at: null,
        disabled: false,
        version: 1,
        created_at: time,
        updated_at: time,
      };
    } else return undefined;
    await record(transaction, before, after, requestId);
    return standingOf(services, after, settings);
  });
  if (!standing || standing.state === "not_admitted") throw visitor.refusal;
  if (standing.state !== "active") throw new SignInRefusal("disabled", { detail: visitor.refusal.detail });
  return standing;
}

async function record(
  transaction: Transaction,
  before: Admin | null,
  after: Admin,
  requestId: string,
): Promise<void> {
  const { id, name } = after;
  await stageAdmin(transaction, { id, before, after });
  await auditChange(
    transaction,
    admins,
    { id, before, after },
    { actor: { kind: "admin", id, name }, request_id: requestId },
  );
}

/** It is chosen once, so that nobody can take on another's name in the audit trail by editing their profile. */
async function freeName({ services }: Transaction, names: unknown[], id: number): Promise<string> {
  const [wanted = "person"] = names.flatMap((name) => {
    const { success, output } = v.safeParse(adminName, name);
    return success ? (output as string) : [];
  });
  const short = [...wanted].slice(0, 40).join("");
  for (const name of [wanted, `${short} (${id})`])
    if (!(await services.store.get(await nameKey(admins.kind, name)))) return name;
  return `${short} (${crypto.randomUUID()})`;
}
