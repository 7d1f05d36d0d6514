import { readSettings } from "../../../../shared/admin/access/access-records.ts";
import { RECOVERY_IS_ON } from "../../../../shared/admin/access/bootstrap.ts";
import { permissionsToChange } from "../../../../shared/admin/changes/submit.ts";
import {
  deployedBootstrapHash,
  presentSettings,
  settings,
} from "../../../../shared/admin/resources/settings.ts";
import { counted } from "../../../../shared/util/text.ts";
import { type Content, type Html, html } from "../view/html.ts";
import { actionButton, callout, code, hiddenInputs, linkButton, postForm, status } from "../view/parts.ts";
import type { AdminVisit, Pages } from "../visit.ts";
import { patchSettings, saveSso, ssoFormPage } from "./sso-settings.ts";

const SWITCHES = ["dual_control", "bootstrap_token_retired", "require_sso"] as const;

export function addSettingsPages(pages: Pages): void {
  const toChange = permissionsToChange(settings);
  pages("POST", "/admins/settings", toChange, saveSettings);
  pages("GET", "/admins/sso", toChange, ssoFormPage);
  pages("POST", "/admins/sso", toChange, saveSso);
  pages("POST", "/admins/sso/remove", toChange, (visit) => patchSettings(visit, { sso: null }));
}

function saveSettings(visit: AdminVisit): Promise<Response> {
  const body = Object.fromEntries(
    [...SWITCHES, "workload_retention_days"].map((name) => [name, visit.form.get(name)]),
  );
  return patchSettings(visit, body);
}

export async function settingsCard(visit: AdminVisit): Promise<Html> {
  const { context, canWrite, canChangeAccess, url } = visit;
  const stored = await readSettings(visit.services);
  const current = await presentSettings(stored, context);
  const toggle = (name: (typeof SWITCHES)[number], label: string): Content =>
    (name === "require_sso" ? canChangeAccess : canWrite) &&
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

  const { sso, require_sso, version } = stored;
  const ssoActions = html`<div class="actions">${linkButton(url("/admins/sso"), sso ? "Edit" : "Set it up")}
${sso && !require_sso && actionButton(visit, { path: "/admins/sso/remove", label: "Remove", values: { version } })}</div>`;
  const requireSso = html`<div class="setting"><div><h3>Admins' own tokens ${require_sso ? status("quiet", "Off") : status("info", "In use")}</h3>
<p>With them off, everyone signs in through the identity provider, so one person cannot count as two admins.</p></div>
${toggle("require_sso", require_sso ? "Allow tokens" : "Require single sign-on")}</div>`;

  return html`${current.warnings.map((warning) => warning !== RECOVERY_IS_ON && callout("warn", "Warning", warning))}
<div class="card stack">
<div class="setting"><div><h3>Single sign-on ${sso ? status("good", "On") : status("quiet", "Off")}</h3>
<p>${sso ? html`People sign in through ${code(sso.issuer)}.` : "People sign in through your identity provider, and their groups there make them admins or viewers."}</p></div>
${canChangeAccess && ssoActions}</div>
${sso && requireSso}
<div class="setting"><div><h3>Dual control ${stored.dual_control ? status("good", "On") : status("quiet", "Off")}</h3>
<p>Every change waits for a second named admin, and the bootstrap token can only read. It needs two admins.
Suspending an admin, disabling a method, blocking a workload, revoking tokens and withdrawing a key never wait.</p></div>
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
