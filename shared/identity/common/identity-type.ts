import type { UnverifiedJwt } from "../../jwt/decode.ts";
import type { JsonObject } from "../../util/json.ts";
import type { Schema } from "../../util/schema.ts";
import type { ConsoleFacts } from "./console-facts.ts";
import type { Proposal } from "./proposal.ts";
import type { SaveChecks } from "./save-checks.ts";
import type { Verifier } from "./verifier.ts";

/** All that the product knows of one identity type. A login needs `verifier` alone. */
export interface IdentityType<Config = unknown> {
  configSchema: Schema<Config>;
  verifier: Verifier<Config>;
  saveChecks: SaveChecks<Config>;
  /** Undefined for a token that is not recognisably of this type. */
  propose?(jwt: UnverifiedJwt): Proposal | undefined;
  console: ConsoleFacts<Config>;
  /** For OpenAPI: the JSON schemas of a login's fields beside the verifier's `credentialField`. */
  moreLoginFields?: { schemas: Record<string, JsonObject>; required: string[] };
}
