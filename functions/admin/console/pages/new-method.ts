import { createItem } from "../../../../shared/admin/collections/crud.ts";
import { methods } from "../../../../shared/admin/resources/methods/methods.ts";
import { proposeMethod } from "../../../../shared/identity/propose.ts";
import { decodeJwt } from "../../../../shared/jwt/decode.ts";
import { MAX_LOGIN_BYTES } from "../../../../shared/login/request.ts";
import { CONNECTIONS } from "../../../../shared/model/configuration.ts";
import { invalidField, notFound, type RequestError } from "../../../../shared/util/errors.ts";
import type { JsonObject } from "../../../../shared/util/json.ts";
import { type ConnectionChoice, connectionChoices } from "../connection-choices.ts";
import { control } from "../forms/controls.ts";
import { type Field, fieldsOf } from "../forms/fields.ts";
import { type Form, formPage, submitForm } from "../forms/form.ts";
import { methodSections } from "../forms/method-sections.ts";
import { foldedFor, withAnswers } from "../forms/preset-form.ts";
import { PRESETS, presetForProposal, type TypedPreset } from "../forms/presets.ts";
import { bodyOf, valuesOf, withoutSecrets } from "../forms/values.ts";
import { afterChange } from "../replies.ts";
import { html } from "../view/html.ts";
import { page } from "../view/layout.ts";
import {
  callout,
  emptyState,
  hiddenInputs,
  linkButton,
  postForm,
  section,
  tiles,
  withCode,
} from "../view/parts.ts";
import type { AdminVisit, Pages } from "../visit.ts";

const PASTED_TOKEN: Field = {
  path: "token",
  label: "A token from the workload",
  kind: "credential",
  isRequired: true,
  example: "eyJ…",
  help: "Its claims fill in the form. The token itself is not stored, logged or shown again.",
};

export function addNewMethodPages(pages: Pages): void {
  pages("GET", "/methods/new", "write", (visit) => choicePage(visit));

  pages("POST", "/methods/new", "write", async (visit) => {
    const pasted = (visit.form.get("token") ?? "")
      .trim()
      .replace(/^Bearer +/i, "")
      .replace(/\s/g, "");
    const jwt = pasted.length <= MAX_LOGIN_BYTES ? decodeJwt(pasted) : undefined;
    if (!jwt)
      return choicePage(
        visit,
        invalidField("token", "must be a JWT alone: three parts, with dots between them."),
      );

    const { notes, ...proposal } = proposeMethod(jwt);
    const intro = callout(
      "warn",
      "Filled in from a token that nobody has verified",
      html`<ul><li>Save this only if you know where the token came from.</li>${notes.map((note) => html`<li>${note}</li>`)}</ul>`,
    );
    return startForm(visit, presetForProposal(proposal), proposal, intro);
  });

  pages("GET", "/methods/new/:preset", "write", (visit) => {
    const preset = presetNamed(visit.c.req.param("preset"));
    return startForm(visit, preset, { config: preset.config });
  });

  pages("POST", "/methods/new/:preset", "write", async (visit) => {
    const preset = presetNamed(visit.c.req.param("preset"));
    const form = formFor(preset, await connectionChoices(visit.services), visit.form.has("unfolded"));
    return submitForm(visit, form, async () => {
      const body = { ...withAnswers(preset, bodyOf(fieldsOf(form.sections), visit.form)), type: preset.type };
      const change = await createItem(visit.context, methods, body);
      return afterChange(visit, change, `/methods/${change.id}`, "created");
    });
  });
}

function presetNamed(id: string | undefined): TypedPreset {
  const preset = PRESETS.find((candidate) => candidate.id === id);
  if (!preset) throw notFound("such preset");
  return preset;
}

/** A connection's page passes its id along, for the form to start with. */
function chosenConnection({ c, form }: AdminVisit): string | undefined {
  return /^\d+$/.exec(form.get("connection") ?? c.req.query("connection") ?? "")?.[0];
}

/** A proposal has its rules already, so it is shown whole, and with no questions. */
function formFor(preset: TypedPreset, connections: ConnectionChoice[], isProposal: boolean): Form {
  const sections = methodSections(preset, connections);
  return {
    title: `New method: ${preset.label}`,
    trail: [
      ["/methods", "Methods"],
      ["/methods/new", "New method"],
    ],
    lead: preset.advice && withCode(preset.advice),
    action: `/methods/new/${preset.id}`,
    hidden: isProposal ? { unfolded: "true" } : {},
    sections: isProposal ? sections : foldedFor(preset, sections),
    submit: "Create method",
    cancel: "/methods",
  };
}

async function startForm(
  visit: AdminVisit,
  preset: TypedPreset,
  start: JsonObject,
  intro?: Form["intro"],
): Promise<Response> {
  const connections = await connectionChoices(visit.services);
  const form = { ...formFor(preset, connections, intro !== undefined), intro };
  const fields = fieldsOf(form.sections);
  const app_connection_id =
    chosenConnection(visit) ?? (connections.length === 1 ? connections[0]?.id : undefined);
  const values = valuesOf(fields, { ...start, app_connection_id });
  return formPage(visit, form, withoutSecrets(fields, values, visit.session.token));
}

async function choicePage(visit: AdminVisit, error?: RequestError): Promise<Response> {
  const { url, services } = visit;
  const heading = { title: "New method", trail: [["/methods", "Methods"]] as [string, string][] };
  if ((await services.store.list(CONNECTIONS, { limit: 1 })).length === 0) {
    const body = emptyState(
      "First, a connection",
      "A method issues tokens for one API, and a connection stands for that API. A name is all that it needs.",
      linkButton(url("/connections/new"), "New connection", "primary", "n"),
    );
    return page(visit, { ...heading, body, status: error?.status });
  }

  const connection = chosenConnection(visit);
  const groups = [...new Set(PRESETS.map(({ group }) => group))].map((group) => {
    const presets = PRESETS.filter((preset) => preset.group === group);
    return section(
      group,
      tiles(presets.map((each) => ({ ...each, href: url(`/methods/new/${each.id}`, { connection }) }))),
    );
  });
  const paste = html`<div class="card group">${hiddenInputs({ connection })}
${control(PASTED_TOKEN, new URLSearchParams(), error ? [error.message] : [])}<button>Propose a method</button></div>`;
  const fromToken = section("From a token", postForm(visit, "/methods/new", paste));
  return page(visit, {
    ...heading,
    lead: "Choose where the workload runs, or paste one of its tokens.",
    // With an error the form comes first, where it is seen.
    body: error ? [fromToken, groups] : [groups, fromToken],
    status: error?.status,
  });
}
