import type { Content } from "../view/html.ts";
import type { Option } from "../view/lists.ts";

export interface Field {
  /** The path in the API's body. It is also the input's name, and what an error message starts with. */
  path: string;
  label: string;
  kind:
    | "line"
    | "number"
    /** Prose, PEM or JSON, over several lines. */
    | "text"
    /** An object, typed as JSON. */
    | "json"
    /** A list, an entry a line. */
    | "lines"
    /** A list on one line. */
    | "words"
    /** Words that can also be left to the connection. */
    | "scopes"
    | "flag"
    | "choice"
    | "choices"
    | "claim rules"
    /** Write-only, and kept unless it is replaced or removed. */
    | "secret"
    /** The only field of its form, and one that a password manager may fill. */
    | "password"
    /** Pasted for one use. */
    | "credential";
  help?: Content;
  example?: string | undefined;
  isRequired?: boolean;
  /** Something folded away can take its place, so the browser must not insist on it. */
  hasAlternative?: boolean;
  /** What a preset has filled in, which is no reason to unfold it. */
  presetValue?: string | undefined;
  /** Shown in a proportional font, and checked for spelling. */
  isProse?: boolean;
  options?: readonly Option[];
  /** For a secret: whether there is one to keep. */
  isStored?: boolean;
}

export interface Section {
  title?: string;
  lead?: Content;
  /** Takes the errors that concern several of its fields. */
  path?: string;
  /** Closed until one of its fields has a value or an error. */
  isFolded?: boolean;
  fields: Field[];
}

export function fieldsOf(sections: Section[]): Field[] {
  return sections.flatMap(({ fields }) => fields);
}

export const DESCRIPTION: Field = { path: "description", label: "Description", kind: "text", isProse: true };

export function nameField(example: string): Field {
  return { path: "name", label: "Name", kind: "line", isRequired: true, isProse: true, example };
}
