import { readSettings, type Settings } from "../../../../shared/admin/access/access-records.ts";
import { settings, updateSettings } from "../../../../shared/admin/resources/settings.ts";
import { redirectUri } from "../../../../shared/admin/resources/sso-settings.ts";
import type { JsonObject } from "../../../../shared/util/json.ts";
import { postedVersion } from "../forms/editing.ts";
import { fieldsOf } from "../forms/fields.ts";
import { type Form, formPage, submitForm } from "../forms/form.ts";
import { patchOf, valuesOf } from "../forms/values.ts";
import { afterChange } from "../replies.ts";
import { html } from "../view/html.ts";
import { copyable, withCode } from "../view/parts.ts";
import type { AdminVisit } from "../visit.ts";

export async function patchSettings(visit: AdminVisit, patch: JsonObject): Promise<Response> {
  const change = await updateSettings(visit.context, patch, postedVersion(visit));
  // Only a change that ends all sessions has a warning.
  return afterChange(
    visit,
    change,
    "/admins",
    settings.changeWarnings?.(change).length ? "provider_changed" : "saved",
  );
}

function formFor({ services }: AdminVisit, { sso }: Settings, version: string | number): Form {
  return {
    title: "Single sign-on",
    trail: [["/admins", "Admins"]],
    lead: html`Register a web application with your identity provider. Its redirect URI is ${copyable(redirectUri(services), "the redirect URI")}`,
    action: "/admins/sso",
    hidden: { version },
    sections: [
      {
        title: "The identity provider",
        fields: [
          {
            path: "sso.issuer",
            label: "Issuer",
            kind: "line",
            isRequired: true,
            example: "https://example.okta.com",
          },
          { path: "sso.client_id", label: "Client ID", kind: "line", isRequired: true },
          {
            path: "sso.client_secret",
            label: "Client secret",
            kind: "secret",
            isStored: sso?.sealed_client_secret !== undefined,
          },
          {
            path: "sso.scopes",
            label: "Scopes",
            kind: "words",
            example: "openid profile email",
            help: withCode("Okta's org server needs `groups` too."),
          },
        ],
      },
      {
        title: "Who gets in",
        lead: "One group a line, exactly as the provider sends it. Someone in neither list is refused.",
        fields: [
          { path: "sso.admin_groups", label: "Groups of admins", kind: "lines" },
          { path: "sso.viewer_groups", label: "Groups of viewers", kind: "lines" },
          {
            path: "sso.groups_claim",
            label: "Groups claim",
            kind: "line",
            example: "groups",
            help: withCode("For Entra's app roles, `roles`."),
          },
        ],
      },
      {
        title: "Google: a domain and addresses",
        lead: "Google sends no groups, so list the people themselves, one address a line.",
        isFolded: true,
        fields: [
          { path: "sso.domain", label: "Domain", kind: "line", example: "example.com" },
          { path: "sso.admin_emails", label: "Addresses of admins", kind: "lines" },
          { path: "sso.viewer_emails", label: "Addresses of viewers", kind: "lines" },
        ],
      },
    ],
    submit: "Save",
    cancel: "/admins",
  };
}

export async function ssoFormPage(visit: AdminVisit): Promise<Response> {
  const stored = await readSettings(visit.services);
  const form = formFor(visit, stored, stored.version);
  return formPage(visit, form, valuesOf(fieldsOf(form.sections), { sso: stored.sso }));
}

export async function saveSso(visit: AdminVisit): Promise<Response> {
  const stored = await readSettings(visit.services);
  const form = formFor(visit, stored, postedVersion(visit));
  return submitForm(visit, form, () =>
    patchSettings(visit, { sso: {}, ...patchOf(fieldsOf(form.sections), visit.form, { sso: stored.sso }) }),
  );
}
