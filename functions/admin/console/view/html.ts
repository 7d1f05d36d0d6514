import { html as escapingHtml } from "hono/html";
import { showInvisible, showInvisibleInLines } from "../../../../shared/util/text.ts";

/** Markup that is safe to send. Only the functions here make it. */
export interface Html {
  readonly isEscaped: true;
  toString(): string;
}

export type Content = Html | string | number | false | null | undefined | readonly Content[];

/** Hono's tag, which escapes every string. This one also spells out invisible characters, so no page can forget to. */
export function html(strings: TemplateStringsArray, ...values: Content[]): Html {
  return escapingHtml(strings, ...values.map(spelledOut)) as Html;
}

function spelledOut(value: Content): Content {
  if (typeof value === "string") return showInvisible(value);
  return Array.isArray(value) ? value.map(spelledOut) : value;
}

/** For text whose line breaks are meant: a description, PEM, a snippet. Never for a claim or a name. */
export function multiline(text: string): Html {
  return escapingHtml`${showInvisibleInLines(text.replaceAll("\r\n", "\n"))}` as Html;
}

/** True is an attribute with no value. False and undefined leave it out. */
export function attributes(all: Record<string, string | number | boolean | undefined>): Html {
  const given = Object.entries(all).filter(([, value]) => value !== undefined && value !== false);
  return html`${given.map(([name, value]) => (value === true ? html` ${name}` : html` ${name}="${value}"`))}`;
}
