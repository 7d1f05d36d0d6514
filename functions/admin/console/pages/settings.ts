import { readSettings } from "../../../../shared/admin/access/access-records.ts";
import {
  deployedBootstrapHash,
  presentSettings,
  updateSettings,
} from "../../../../shared/admin/resources/settings.ts";
import { counted } from "../../../../shared/util/text.ts";
import { postedVersion } from "../forms/editing.ts";
import { afterChange } from "../replies.ts";
import { type Content, type Html, html } from "../view/html.ts";
import { actionButton, hiddenInputs, postForm, status } from "../view/parts.ts";
import type { AdminVisit } from "../visit.ts";

const SWITCHES = ["dual_control", "bootstrap_token_retired"] as const;

export async function saveSettings(visit: AdminVisit): Promise<Response> {
  const body = Object.fromEntries(
    [...SWITCHES, "workload_retention_days"].map((name) => [name, visit.form.get(name)]),
  );
  return afterChange(
    visit,
    await updateSettings(visit.context, body, postedVersion(visit)),
    "/admins",
    "saved",
  );
}

export async function settingsCard(visit: AdminVisit): Promise<Html> {
  const { context, canWrite } = visit;
  const stored = await readSettings(visit.services);
  const current = await presentSettings(stored, context);
  const toggle = (name: (typeof SWITCHES)[number], label: string): Content =>
    canWrite &&
    actionButton(visit, {
      path: "/admins/settings",
      label,
      values: { version: stored.version, [name]: String(!current[name]) },
    });
  const days = Number(current.workload_retention_days);
  const retentionInput = html`<div class="inline">${hiddenInputs({ version: stored.version })}
<input type="number" name="workload_retention_days" value="${days}" min="0" max="365" required aria-label="Days to keep a workload"><button>Set days</button></div>`;
  const isRetired = current.bootstrap_token_retired;
  const hasBootstrap = (await deployedBootstrapHash(context)) !== undefined;

  return html`<div class="card stack">
<div class="setting"><div><h3>Dual control ${stored.dual_control ? status("good", "On") : status("quiet", "Off")}</h3>
<p>Every change waits for a second named admin, and the bootstrap token can only read. It needs two admins.
Disabling a method, blocking a workload, revoking tokens and withdrawing a key never wait.</p></div>
${toggle("dual_control", stored.dual_control ? "Switch off" : "Switch on")}</div>
<div class="setting"><div><h3>Bootstrap token ${isRetired ? status("quiet", hasBootstrap ? "Retired" : "Not set") : status("info", "In use")}</h3>
<p>The token from <code>TOKENFERRY_ADMIN_TOKEN</code> has no name in the audit trail. Retire it once there is a named admin.
Whoever can deploy a new one can still get back in.</p></div>
${hasBootstrap && toggle("bootstrap_token_retired", isRetired ? "Bring it back" : "Retire it")}</div>
<div class="setting"><div><h3>Workload inventory ${days > 0 ? status("good", counted(days, "day")) : status("quiet", "Off")}</h3>
<p>How long a workload and its verified claims are kept after its last login. Previews go by them. 0 turns it off.</p></div>
${canWrite && postForm(visit, "/admins/settings", retentionInput)}</div>
</div>`;
}
