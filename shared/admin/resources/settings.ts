import * as v from "valibot";
import { DEFAULT_RETENTION_DAYS, RETENTION_DAYS } from "../../activity/inventory-records.ts";
import type { Services } from "../../services.ts";
import { put, remove } from "../../store/record-io.ts";
import { conflict, invalidField } from "../../util/errors.ts";
import { isSameJson, type JsonObject } from "../../util/json.ts";
import { described, fields, flag, type Schema, validate, wholeNumber } from "../../util/schema.ts";
import { readSettings, SETTINGS_KEY, type Settings, type SsoSettings } from "../access/access-records.ts";
import { bootstrapUseKey, RECOVERY_IS_ON } from "../access/bootstrap.ts";
import { cutOffWrites, TRUST_FIELDS } from "../access/cut-offs.ts";
import { isIssuedHash, rememberToken } from "../access/issued-token-records.ts";
import { type AdminState, adminsNeeded, requireEnoughAdmins, writingAdmins } from "../access/standing.ts";
import { type AdminContext, type Resource, type Submitted, submit } from "../changes/submit.ts";
import { requireMatch, requireVersion } from "../collections/crud.ts";
import { sealedWarnings } from "./sealed-fields.ts";
import { clientSecretPurpose, describeSso, draftSso, redirectUri } from "./sso-settings.ts";

export const retentionField: Schema<number> = wholeNumber(0, 365);

export const settingsSchema = fields({
  dual_control: v.optional(described(flag, "Every change waits for a second named admin.")),
  bootstrap_token_retired: v.optional(described(flag, "The current TOKENFERRY_ADMIN_TOKEN stops working.")),
  workload_retention_days: v.optional(
    described(
      retentionField,
      "How long the inventory keeps a workload after its last login. 0 turns it off.",
    ),
  ),
  sso: v.optional(v.unknown()),
  require_sso: v.optional(described(flag, "Named admins' and viewers' own tokens stop working.")),
});

const SHUT_OUT_OR_ACTIVE: AdminState[] = ["active", "suspended", "not_admitted"];

export const settings: Resource<Settings> = {
  kind: "settings",
  label: "settings",
  load: readSettings,
  describe: ({
    version,
    dual_control,
    retired_bootstrap_hash,
    workload_retention_days = DEFAULT_RETENTION_DAYS,
    sso,
    require_sso = false,
  }) => ({
    version,
    dual_control,
    bootstrap_token_retired: retired_bootstrap_hash !== null,
    workload_retention_days,
    sso: sso ? describeSso(sso) : null,
    require_sso,
  }),
  warningsForApprover: settingsWarnings,

  changeWarnings({ before, after }) {
    const [old, next] = [before?.sso, after?.sso];
    const changes = (...names: (keyof SsoSettings)[]): boolean =>
      old !== undefined && next !== undefined && names.some((name) => old[name] !== next[name]);
    return [
      changes(...TRUST_FIELDS) &&
        "This ends every person's session. If the new values are wrong, nobody can sign in until an admin's token or a recovery mends them.",
      changes("issuer", "client_id") &&
        "People are new admins under another issuer, and at some providers under another client too. A suspension does not follow them there, so take those who are suspended out of the groups first.",
      // An approver cannot tell otherwise: bootstrap_token_retired is true before and after.
      displacedRetiredHash(before, after) !== undefined &&
        "This retires another bootstrap token. The one that was retired before stays retired.",
    ].filter((warning) => warning !== false);
  },

  isRecoverable({ before, after }) {
    const { version, sso, require_sso } = after ?? {};
    return isSameJson({ ...before, version, sso, require_sso }, after);
  },

  async stage({ services, writes }, { before, after, isRecovery, isRestore }) {
    if (!after) throw conflict("Settings cannot be deleted.");
    if (after.require_sso && !after.sso)
      throw invalidField("require_sso", "needs sso, or nobody could sign in.");
    // A new store takes the backup's settings although its admins were shut out. Without them it would be wide open.
    const states = isRestore && before?.version === 1 ? SHUT_OUT_OR_ACTIVE : undefined;
    if (!isRecovery) await requireEnoughAdmins(services, after, { states });
    writes.push(...(await cutOffWrites(services, before?.sso, after)));
    writes.push(put(SETTINGS_KEY, after));
    const days = after.workload_retention_days;
    writes.push(days === undefined ? remove(RETENTION_DAYS) : put(RETENTION_DAYS, days));
    const displaced = displacedRetiredHash(before, after);
    if (displaced) writes.push(rememberToken(displaced, null));
    // A retired token can never start a recovery, even if it is brought back.
    for (const hash of [before?.retired_bootstrap_hash, after.retired_bootstrap_hash])
      if (hash) writes.push(put(bootstrapUseKey(hash), { recovers_until: null }));
  },
};

/** The settings name one retired token. This is the earlier one, when a change names another in its place. */
function displacedRetiredHash(before: Settings | null, after: Settings | null): string | undefined {
  const [earlier, retired] = [before?.retired_bootstrap_hash, after?.retired_bootstrap_hash];
  return earlier && retired && earlier !== retired ? earlier : undefined;
}

/** Undefined when none is set, or when the setting holds a token that can never be one. */
export async function deployedBootstrapHash({
  services,
  bootstrap: { hash },
}: AdminContext): Promise<string | undefined> {
  return hash && !(await isIssuedHash(services.store, hash)) ? hash : undefined;
}

/** Of who can get in, and who is left to approve. */
export async function settingsWarnings(state: Settings, services: Services): Promise<string[]> {
  const { dual_control, sso } = state;
  const admins = adminsNeeded(state) > 0 ? await writingAdmins(services, state) : undefined;
  const warnings = [
    admins &&
      admins.length < adminsNeeded(state) &&
      `Too few admins are left to ${dual_control ? "approve" : "make"} a change. Whoever can deploy can add one, with a new bootstrap token and TOKENFERRY_RECOVERY=true.`,
    dual_control &&
      admins?.length === 2 &&
      "Dual control has only two admins. If one leaves, is suspended or loses their token, nothing can be approved without a recovery. Add a third.",
    dual_control &&
      sso &&
      admins?.some(({ token_hash }) => token_hash) &&
      "Someone who has an admin's token and can also sign in counts as two admins. Set require_sso to turn the tokens off.",
  ].filter((warning) => typeof warning === "string");
  const purpose = sso && clientSecretPurpose(sso);
  return [
    ...warnings,
    ...(await sealedWarnings(services, "sso.client_secret", sso?.sealed_client_secret, purpose)),
  ];
}

export async function presentSettings(
  state: Settings,
  context: AdminContext,
): Promise<JsonObject & { warnings: string[] }> {
  const { services, bootstrap } = context;
  const deployed = await deployedBootstrapHash(context);
  return {
    ...settings.describe(state),
    bootstrap_token_retired: deployed === undefined || state.retired_bootstrap_hash === deployed,
    sso: state.sso ? { ...describeSso(state.sso), redirect_uri: redirectUri(services) } : null,
    warnings: [
      ...(bootstrap.isRecovery ? [RECOVERY_IS_ON] : []),
      ...(await settingsWarnings(state, services)),
    ],
  };
}

export function updateSettings(
  context: AdminContext,
  { version, warnings, ...body }: JsonObject,
  ifMatch?: string,
): Promise<Submitted<Settings>> {
  const {
    dual_control,
    bootstrap_token_retired: retire,
    workload_retention_days,
    sso,
    require_sso,
  } = validate(settingsSchema, body);
  return submit(context, settings, async () => {
    const before = await readSettings(context.services);
    requireMatch(before, ifMatch);
    requireVersion(before, version);
    const kept = before.retired_bootstrap_hash;
    // The field speaks of the deployed token alone, so false does not bring back an earlier one.
    const deployed = (await deployedBootstrapHash(context)) ?? kept;
    const notRetired = kept === deployed ? null : kept;
    const days = workload_retention_days ?? before.workload_retention_days;
    const keptSso = body.sso === null ? undefined : before.sso;
    const after: Settings = {
      version: before.version + 1,
      dual_control: dual_control ?? before.dual_control,
      retired_bootstrap_hash: retire === undefined ? kept : retire ? deployed : notRetired,
      workload_retention_days: days === DEFAULT_RETENTION_DAYS ? undefined : days,
      sso: sso === undefined ? keptSso : await draftSso(context.services, sso, before.sso),
      require_sso: (require_sso ?? before.require_sso) || undefined,
    };
    const isSame = isSameJson(before, { ...after, version: before.version });
    return { id: "settings", before, after: isSame ? before : after };
  });
}
