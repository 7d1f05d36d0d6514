import { getItem, requireMatch, updateItem } from "../../../../shared/admin/collections/crud.ts";
import { methods } from "../../../../shared/admin/resources/methods/methods.ts";
import {
  previewPatch,
  proposeTightening,
  type Tightening,
} from "../../../../shared/admin/resources/methods/proposals.ts";
import type { Method } from "../../../../shared/model/configuration.ts";
import { sha256 } from "../../../../shared/util/digest.ts";
import { RequestError } from "../../../../shared/util/errors.ts";
import { counted } from "../../../../shared/util/text.ts";
import { idInPath } from "../../api.ts";
import { connectionChoices } from "../connection-choices.ts";
import { addEditing, postedVersion, type Reviewing } from "../forms/editing.ts";
import { methodSections } from "../forms/method-sections.ts";
import { afterChange } from "../replies.ts";
import { difference } from "../view/difference.ts";
import { type Content, html } from "../view/html.ts";
import { page } from "../view/layout.ts";
import { trailToMethod } from "../view/method-parts.ts";
import { actionButton, callout, emptyState, linkButton, section } from "../view/parts.ts";
import { previewSection } from "../view/preview.ts";
import type { AdminVisit, Pages } from "../visit.ts";

const WITH_PREVIEW: Reviewing<Method> = {
  async review(visit, { id }, patch) {
    const preview = await previewPatch(visit.services, id, patch);
    const lost = preview.lost.map(({ subject }) => subject);
    const whom = counted(lost.length, "workload");
    const harm =
      lost.length > 0
        ? { digest: await sha256(JSON.stringify(lost)), submit: `Save and lock out ${whom}` }
        : undefined;
    const heading = harm
      ? callout("bad", `This would lock out ${whom}`, "Nothing is saved yet.")
      : callout("info", "Nothing is saved yet");
    return { intro: [heading, previewSection(visit, preview)], harm };
  },
  proposed: async ({ c, services }, method) =>
    c.req.query("from") === "tighten"
      ? { config: (await proposeTightening(services, method)).patch?.config ?? {} }
      : undefined,
};

/** Editing a method, and tightening it. */
export function addMethodChangePages(pages: Pages): void {
  addEditing(
    pages,
    ["/methods", "Methods"],
    methods,
    async (method, { services }) =>
      methodSections(method, await connectionChoices(services), method.sealed_reviewer_token !== undefined),
    WITH_PREVIEW,
  );

  pages("GET", "/methods/:id/tighten", "read", async (visit) => {
    const method = await getItem(visit.services, methods, idInPath(visit.c));
    try {
      return await tightenPage(
        visit,
        method,
        await proposal(visit, method, await proposeTightening(visit.services, method)),
      );
    } catch (error) {
      if (!(error instanceof RequestError && error.status === 409)) throw error;
      return tightenPage(visit, method, emptyState("There is nothing to propose", error.message));
    }
  });

  pages("POST", "/methods/:id/tighten", "write", async (visit) => {
    const method = await getItem(visit.services, methods, idInPath(visit.c));
    requireMatch(method, postedVersion(visit));
    const tightening = await proposeTightening(visit.services, method);
    if (tightening.patch && visit.form.get("reviewed") === (await digestOf(tightening)))
      return afterChange(
        visit,
        await updateItem(visit.context, methods, method.id, tightening.patch),
        `/methods/${method.id}`,
        "saved",
      );
    const note = callout(
      "warn",
      "Nothing was saved",
      "Other workloads have logged in since, so the proposal is now this one.",
    );
    return tightenPage(visit, method, [note, await proposal(visit, method, tightening)], 409);
  });
}

function digestOf({ patch }: Tightening): Promise<string> {
  return sha256(JSON.stringify(patch));
}

function tightenPage(visit: AdminVisit, method: Method, body: Content, status?: number): Promise<Response> {
  return page(visit, {
    title: "Tighten the rules",
    trail: trailToMethod(method),
    lead: "The narrowest readable rules that admit every workload that was seen, and nobody new.",
    body,
    status,
  });
}

async function proposal(
  visit: AdminVisit,
  { id, version }: Method,
  tightening: Tightening,
): Promise<Content> {
  const { patch, before, after, notes, preview } = tightening;
  if (!patch)
    return emptyState(
      "The rules are as narrow as they can be",
      "Narrower ones would lock out a workload that was seen, or be too long to read.",
    );
  const home = `/methods/${id}`;
  const values = { version, reviewed: await digestOf(tightening) };
  return [
    section("The proposal", await difference(before, after)),
    previewSection(visit, preview),
    html`<div class="card setting"><p>${notes.join(" ")}</p>${
      visit.canWrite &&
      html`<div class="actions">${linkButton(visit.url(`${home}/edit`, { from: "tighten" }), "Adjust it first", undefined, "e")}
${actionButton(visit, { path: `${home}/tighten`, label: "Save these rules", look: "primary", values })}</div>`
    }</div>`,
  ];
}
