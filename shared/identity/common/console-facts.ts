import type { JsonObject } from "../../util/json.ts";
import { shellQuoted } from "../../util/text.ts";

// What the console shows of a type, as plain data. In help and advice, `backticks` mark code.

export interface ConsoleFacts<Config = unknown> {
  label: string;
  /** The fields of `config`, grouped by the question that they answer. */
  fields: {
    /** Who vouches for the workload? */
    trust: ConfigField[];
    /** Which workloads may log in? */
    rules: ConfigField[];
    advanced: ConfigField[];
  };
  /** The start for a new method that assumes nothing beyond the type. */
  plainPreset: Preset;
  /** Starts for particular platforms. */
  presets?: Preset[];
  /** The one of `presets` that suits a config which was proposed from a token. */
  presetFor?(proposed: JsonObject): Preset | undefined;
  /** For a credential that is not one token: a placeholder that shows its fields. */
  credentialExample?: string;
  credentialSteps(audience: string, config: Config): CredentialSteps;
}

export interface ConfigField {
  name: string;
  label: string;
  kind: "line" | "number" | "text" | "lines" | "flag" | "choice" | "claim rules" | "secret";
  help?: string;
  example?: string;
  isRequired?: boolean;
  /** For "lines" whose entries can hold a comma. */
  holdsRegexes?: boolean;
  options?: [value: string, label: string][];
}

/** In the order in which the console lists them. */
export const PRESET_GROUPS = ["CI and other issuers", "Clouds", "Clusters"] as const;

/** A start for a new method. It fills in what is the same for everyone, and asks for the rest. */
export interface Preset {
  id: string;
  group: (typeof PRESET_GROUPS)[number];
  label: string;
  summary: string;
  advice?: string;
  config?: JsonObject;
  /** The config fields that its users know. All others are folded away. */
  asks: string[];
  /** For users who do not think in rules. Each answer is text, and empty if none was given. */
  questions?: { fields: ConfigField[]; rulesFrom(answers: Record<string, string>): JsonObject };
  /** Placeholders, by the name of a config field. */
  examples?: Record<string, string>;
  /** Claims worth a rule, the best first. */
  claims?: string[];
  /** Config fields that the form leaves out, as this platform has no use for them. */
  omits?: string[];
}

/** How a workload gets its platform's credential. */
export interface CredentialSteps {
  /** What the platform must be told first, in YAML. */
  setup?: { where: string; yaml: string };
  /** Those of `tokenferry token`, beside the URL and the client id. */
  tokenFlags: Record<string, string>;
  /** What that command needs in its environment. */
  tokenVariables?: Record<string, string>;
  /** Whether the GitHub Action takes that command's place. */
  usesAction?: boolean;
  /** For any POSIX shell, with curl and jq. It leaves the credential in TOKEN, unless `loginFields` is given. */
  script: string;
  /** The credential's fields in the login's body, as a format for printf and its arguments. */
  loginFields?: { format: string; values: string };
  /** Follows the login, which leaves the issued token in CV_JWT. */
  afterLogin?: string;
}

/** A script that finds the audience in AUDIENCE. */
export function withAudience(audience: string, script: string): string {
  return `AUDIENCE=${shellQuoted(audience)}\n${script}`;
}

/** JSON is valid YAML, whatever the text holds. */
export function yamlQuoted(text: string): string {
  return JSON.stringify(text);
}
