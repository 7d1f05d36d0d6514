import { identityType } from "../../../../shared/identity/registry.ts";
import type { Connection } from "../../../../shared/model/configuration.ts";
import { withCode } from "../view/parts.ts";
import { configFields } from "./config-fields.ts";
import { DESCRIPTION, type Field, nameField, type Section } from "./fields.ts";
import type { TypedPreset } from "./presets.ts";

const MAX_CHECKBOXES = 30;

function otherConnections(connections: Pick<Connection, "id" | "name">[]): Field {
  const field = { path: "other_app_connection_ids", label: "Other connections" };
  const help = "A login picks one of them by giving its audience as the resource.";
  return connections.length > MAX_CHECKBOXES
    ? { ...field, kind: "words", help: `Their ids. ${help}` }
    : { ...field, kind: "choices", help, options: connections.map(({ id, name }) => [String(id), name]) };
}

export function methodSections(
  preset: Pick<TypedPreset, "type" | "examples" | "claims" | "omits">,
  connections: Pick<Connection, "id" | "name">[],
  hasSecret = false,
): Section[] {
  const { trust, rules, advanced } = configFields(preset.type);
  const { attributes, hasNoClaims } = identityType(preset.type).templates;
  const adapt = (fields: Field[]): Field[] =>
    fields.flatMap((field) => {
      const name = field.path.replace("config.", "");
      if (preset.omits?.includes(name)) return [];
      if (field.kind === "secret") return { ...field, isStored: hasSecret };
      if (field.kind === "claim rules")
        return { ...field, options: preset.claims?.map((claim) => [claim, claim]) };
      return { ...field, example: preset.examples?.[name] ?? field.example };
    });

  const connection: Field = {
    path: "app_connection_id",
    label: "Connection",
    kind: "choice",
    isRequired: true,
    help: "The API that the issued tokens are for.",
    options: [["", "Choose one"], ...connections.map(({ id, name }) => [String(id), name] as const)],
  };
  return [
    { fields: [nameField("ledger-deploy"), connection, DESCRIPTION] },
    { title: "Who vouches for the workload", fields: adapt(trust) },
    {
      title: "Who may log in",
      lead: "Set at least one rule. Every rule that is set must hold.",
      path: "config",
      fields: adapt(rules),
    },
    {
      title: "What the token grants",
      fields: [
        {
          path: "scopes",
          label: "Scopes",
          kind: "scopes",
          help: "Separated by spaces or commas. One of its connections must have each.",
        },
        {
          path: "tags",
          label: "Tags",
          kind: "words",
          help: "Separated by spaces or commas. They go into the token, and filter the list.",
        },
        {
          path: "token_ttl_seconds",
          label: "Lifetime, in seconds",
          kind: "number",
          example: "3600",
          help: "From 60 to 43200.",
        },
      ],
    },
    {
      title: "Shape the token, for clouds and other systems",
      isFolded: true,
      fields: [
        otherConnections(connections),
        {
          path: "token_subject",
          label: "Template for sub",
          kind: "line",
          example: "ci:{{workload.subject}}",
          help: withCode(
            `It starts with literal text, and can name ${hasNoClaims ? "" : "`{{claims.<path>}}` and "}\`{{workload.<attribute>}}\`: ${Object.keys(attributes).join(", ")}.`,
          ),
        },
        {
          path: "token_claims",
          label: "Further claims",
          kind: "json",
          example: '{"workload_name": "{{workload.subject}}"}',
          help: "A JSON object. Each string in it is a template.",
        },
      ],
    },
    {
      title: "Advanced",
      isFolded: true,
      fields: [
        ...adapt(advanced),
        { path: "max_logins_per_minute", label: "Most logins a minute", kind: "number" },
      ],
    },
  ];
}
