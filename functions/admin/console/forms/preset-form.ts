import { invalidField } from "../../../../shared/util/errors.ts";
import { isObject, type JsonObject } from "../../../../shared/util/json.ts";
import { toField } from "./config-fields.ts";
import { type Field, fieldsOf, type Section } from "./fields.ts";
import type { TypedPreset } from "./presets.ts";

const ALWAYS_ASKED = ["name", "app_connection_id"];

/** The same fields, with the preset's questions and what its users know in front, and all else folded away. */
export function foldedFor(preset: TypedPreset, sections: Section[]): Section[] {
  const asked = preset.asks.map((name) => `config.${name}`);
  const among = (paths: string[]): Field[] => fieldsOf(sections).filter(({ path }) => paths.includes(path));
  const questions = (preset.questions?.fields ?? []).map((field) => ({
    ...toField(field, "answer"),
    hasAlternative: true,
  }));
  const rest = sections.map(({ path, title = "Description", fields, ...section }) => ({
    ...section,
    title: path ? "More rules" : title,
    lead: path ? "Every rule that is set must hold." : section.lead,
    isFolded: true,
    fields: fields
      .filter((field) => ![...ALWAYS_ASKED, ...asked].includes(field.path))
      .map((field) => ({
        ...field,
        isRequired: field.isRequired && preset.config?.[field.path.replace("config.", "")] !== undefined,
        hasAlternative: true,
        presetValue: preset.config?.[field.path.replace("config.", "")]?.toString(),
      })),
  }));
  return [
    { fields: among(ALWAYS_ASKED) },
    { title: "Who may log in", path: "config", fields: [...among(asked), ...questions] },
    ...rest.filter(({ fields }) => fields.length > 0),
  ];
}

/** The API's body, with the answers turned into rules. With no answer at all, the folded rules stand alone. */
export function withAnswers({ questions }: TypedPreset, { answer, ...body }: JsonObject): JsonObject {
  const answers = Object.entries(answer ?? {}).map(([name, text]): [string, string] => [name, text ?? ""]);
  if (!questions || answers.every(([, text]) => text === "")) return body;
  return { ...body, config: joined(body.config, questions.rulesFrom(Object.fromEntries(answers)), "config") };
}

/** Neither may silently replace the other. */
function joined(typed: unknown, answered: unknown, path: string): unknown {
  if (typed === undefined || typed === null) return answered;
  if (!isObject(typed) || !isObject(answered))
    throw invalidField(path, "is set by your answers above too. Keep one of the two.");
  const both = Object.entries(answered).map(([name, value]) => [
    name,
    joined(typed[name], value, `${path}.${name}`),
  ]);
  return { ...typed, ...Object.fromEntries(both) };
}
