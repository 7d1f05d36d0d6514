import * as v from "valibot";
import { DEFAULT_RETENTION_DAYS, RETENTION_DAYS } from "../../activity/inventory-records.ts";
import { put, remove } from "../../store/record-io.ts";
import { conflict } from "../../util/errors.ts";
import { isSameJson, type JsonObject } from "../../util/json.ts";
import { described, fields, flag, type Schema, validate, wholeNumber } from "../../util/schema.ts";
import { readSettings, requireEnoughAdmins, SETTINGS_KEY, type Settings } from "../access/access-records.ts";
import { isIssuedHash, rememberToken } from "../access/issued-token-records.ts";
import { type AdminContext, type Resource, type Submitted, submit } from "../changes/submit.ts";
import { requireMatch, requireVersion } from "../collections/crud.ts";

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
});

export const settings: Resource<Settings> = {
  kind: "settings",
  label: "settings",
  load: readSettings,
  describe: ({
    version,
    dual_control,
    retired_bootstrap_hash,
    workload_retention_days = DEFAULT_RETENTION_DAYS,
  }) => ({
    version,
    dual_control,
    bootstrap_token_retired: retired_bootstrap_hash !== null,
    workload_retention_days,
  }),

  async stage({ services, writes }, { before, after }) {
    if (!after) throw conflict("Settings cannot be deleted.");
    await requireEnoughAdmins(services, after);
    writes.push(put(SETTINGS_KEY, after));
    const days = after.workload_retention_days;
    writes.push(days === undefined ? remove(RETENTION_DAYS) : put(RETENTION_DAYS, days));
    // The settings name one retired token. An earlier one stays retired.
    const [earlier, retired] = [before?.retired_bootstrap_hash, after.retired_bootstrap_hash];
    if (earlier && retired && earlier !== retired) writes.push(rememberToken(earlier, null));
  },
};

/** Undefined when none is set, or when the setting holds a token that can never be one. */
export async function deployedBootstrapHash({
  services,
  bootstrapHash,
}: AdminContext): Promise<string | undefined> {
  return bootstrapHash && !(await isIssuedHash(services.store, bootstrapHash)) ? bootstrapHash : undefined;
}

export async function presentSettings(state: Settings, context: AdminContext): Promise<JsonObject> {
  const deployed = await deployedBootstrapHash(context);
  return {
    ...settings.describe(state),
    bootstrap_token_retired: deployed === undefined || state.retired_bootstrap_hash === deployed,
  };
}

export function updateSettings(
  context: AdminContext,
  { version, ...body }: JsonObject,
  ifMatch?: string,
): Promise<Submitted<Settings>> {
  const {
    dual_control,
    bootstrap_token_retired: retire,
    workload_retention_days,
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
    const after = {
      version: before.version + 1,
      dual_control: dual_control ?? before.dual_control,
      retired_bootstrap_hash: retire === undefined ? kept : retire ? deployed : notRetired,
      workload_retention_days: days === DEFAULT_RETENTION_DAYS ? undefined : days,
    };
    const isSame = isSameJson(before, { ...after, version: before.version });
    return { id: "settings", before, after: isSame ? before : after };
  });
}
