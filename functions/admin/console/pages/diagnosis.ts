import { getItem } from "../../../../shared/admin/collections/crud.ts";
import { checkMethod, type DryRun, explain } from "../../../../shared/admin/resources/methods/diagnose.ts";
import { methods } from "../../../../shared/admin/resources/methods/methods.ts";
import { identityType } from "../../../../shared/identity/registry.ts";
import { MAX_LOGIN_BYTES } from "../../../../shared/login/request.ts";
import type { Method } from "../../../../shared/model/configuration.ts";
import { invalidField, RequestError } from "../../../../shared/util/errors.ts";
import type { JsonObject } from "../../../../shared/util/json.ts";
import { excerpt } from "../../../../shared/util/redaction.ts";
import { parseJsonObject } from "../../../http/body.ts";
import { idInPath } from "../../api.ts";
import type { Field } from "../forms/fields.ts";
import { type Form, formMarkup, formPage, keptValues, submitForm } from "../forms/form.ts";
import { checkTable, failedChecks, presentedLabelFor, UNVERIFIED_WARNING } from "../view/checks.ts";
import { reasonOf } from "../view/health.ts";
import type { Content } from "../view/html.ts";
import { page } from "../view/layout.ts";
import { trailToMethod } from "../view/method-parts.ts";
import {
  actionButton,
  callout,
  code,
  codeBlock,
  facts,
  section,
  status,
  warningCallouts,
} from "../view/parts.ts";
import type { AdminVisit, Pages } from "../visit.ts";

/** The dry run and the upstream check. They change nothing, so viewers may use them. */
export function addDiagnosisPages(pages: Pages): void {
  const methodOf = ({ services, c }: AdminVisit): Promise<Method> => getItem(services, methods, idInPath(c));

  pages("GET", "/methods/:id/dry-run", "read", async (visit) =>
    formPage(visit, dryRunForm(await methodOf(visit)), new URLSearchParams()),
  );

  pages("POST", "/methods/:id/dry-run", "read", async (visit) => {
    const method = await methodOf(visit);
    const form = dryRunForm(method);
    return submitForm(visit, form, async () => {
      const result = await explainPasted(visit, method);
      return page(visit, {
        title: form.title,
        trail: form.trail,
        badge: result.allowed ? status("good", "Would be allowed") : status("bad", "Would fail"),
        lead: result.allowed
          ? "Every check holds. No token was issued."
          : `${reasonOf({ ...result, outcome: "refused" })}.`,
        body: [explanation(result), section("Try another", formMarkup(visit, form, keptValues(visit, form)))],
      });
    });
  });

  pages("POST", "/methods/:id/check", "read", async (visit) => {
    const method = await methodOf(visit);
    const { ok, checks, warnings } = await checkMethod(visit.services, method);
    return page(visit, {
      title: "Upstream check",
      trail: trailToMethod(method),
      badge: ok ? status("good", "Reachable") : status("bad", "Failed"),
      lead: "Tokenferry has just called what a login would call, past every cache.",
      actions: actionButton(visit, { path: `/methods/${method.id}/check`, label: "Check again" }),
      body: [ok ? checkTable(checks, "Found") : failedChecks(checks, "Found"), warningCallouts(warnings)],
    });
  });
}

function dryRunForm(method: Method): Form {
  const { credentialExample } = identityType(method.type).console;
  const fields: Field[] = [
    {
      path: "credential",
      label: "Credential",
      kind: "credential",
      isRequired: true,
      example: credentialExample ?? "eyJ…",
      help: `${credentialExample ? "The login's" : "The workload's token, or the login's"} whole JSON body. It is not stored, logged or shown again.`,
    },
    {
      path: "scope",
      label: "Scopes to ask for",
      kind: "words",
      help: "Default: all that the method grants.",
    },
    { path: "tags", label: "Tags to ask for", kind: "words" },
    {
      path: "resource",
      label: "Resource",
      kind: "line",
      help: "The audience of one of the method's connections. Default: that of its own.",
    },
  ];
  return {
    title: "Dry run",
    trail: trailToMethod(method),
    lead: "See what a login would do, check by check. Nothing is issued, used up or recorded.",
    action: `/methods/${method.id}/dry-run`,
    sections: [{ fields }],
    submit: "Run the checks",
    cancel: `/methods/${method.id}`,
  };
}

async function explainPasted({ services, form }: AdminVisit, method: Method): Promise<DryRun> {
  const pasted = (form.get("credential") ?? "").trim();
  const asked = ["scope", "tags", "resource"]
    .map((name) => [name, form.get(name) ?? ""] as const)
    .filter(([, value]) => value.trim());
  for (const [name, value] of [["credential", pasted] as const, ...asked])
    if (value.length > MAX_LOGIN_BYTES) throw invalidField(name, "is larger than a login may be.");
  try {
    const body: JsonObject = pasted.startsWith("{")
      ? parseJsonObject(pasted)
      : { [identityType(method.type).verifier.credentialField]: pasted };
    return await explain(services, method, { ...body, ...Object.fromEntries(asked) });
  } catch (error) {
    // The message names a field of the login's body, all of which was pasted into one here.
    const isOfPaste = error instanceof RequestError && !/^(scope|tags):/.test(error.message);
    throw isOfPaste ? invalidField("credential", error.message.replace(/^body: /, "")) : error;
  }
}

function explanation({ checks, claims_verified, workload, claims, warnings }: DryRun): Content {
  const label = presentedLabelFor(claims_verified);
  const attributes = Object.entries(workload ?? {}).map(([name, value]): [Content, Content] => [
    code(name),
    value && code(excerpt(value, 2048)),
  ]);
  return [
    !claims_verified && UNVERIFIED_WARNING,
    failedChecks(checks, label),
    warnings.map((warning) => callout("warn", "It would be issued, and then refused", warning)),
    claims &&
      section("The claims that would be issued", codeBlock(JSON.stringify(claims, null, 2), "the claims")),
    workload && section("The verified workload", facts(attributes)),
    section("All checks, in order", checkTable(checks, label)),
  ];
}
