import type { UnverifiedJwt } from "../../jwt/decode.ts";
import type { JsonObject } from "../../util/json.ts";
import type { Schema } from "../../util/schema.ts";
import type { ConsoleFacts } from "./console-facts.ts";
import type { Proposal, Seen } from "./proposal.ts";
import type { SaveChecks } from "./save-checks.ts";
import type { Verifier } from "./verifier.ts";

/** What a method of this type can put into `token_subject` and `token_claims`. */
interface TemplateFacts<Config> {
  /**
   * The attributes of `workload`, beside `type` and `issuer`. Where a rule can fix one, it has the template
   * that spells it in the claims of `SaveChecks.constraints`.
   */
  attributes: Record<string, string | null>;
  /** For a type whose credential is no JWT. */
  hasNoClaims?: true;
  /** Attributes that a workload picks for itself, whole or in part. */
  chosenByCaller?: string[];
  /** For a type whose subject is no claim: the only one that these rules admit. */
  fixedSubject?(config: Config): string | undefined;
}

/** All that the product knows of one identity type. A login needs `verifier` alone. */
export interface IdentityType<Config = unknown> {
  configSchema: Schema<Config>;
  verifier: Verifier<Config>;
  saveChecks: SaveChecks<Config>;
  templates: TemplateFacts<Config>;
  /** Undefined for a token that is not recognisably of this type. */
  propose?(jwt: UnverifiedJwt): Proposal | undefined;
  /**
   * A patch of `config` for the narrowest readable rules that admit these. It must admit nobody new, and pin only
   * what is the same at each login of a subject: the other claims are known from the last one alone.
   */
  tighten(config: Config, seen: Seen[]): JsonObject | Promise<JsonObject>;
  console: ConsoleFacts<Config>;
  /** For OpenAPI: the JSON schemas of a login's fields beside the verifier's `credentialField`. */
  moreLoginFields?: { schemas: Record<string, JsonObject>; required: string[] };
}
