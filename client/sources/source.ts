import type { Environment } from "../../shared/util/environment.ts";

/** A JWT of any type, or the fields of a signed GetCallerIdentity request. */
export type Credential = string | { aws_signed_url: string; aws_signed_headers: Record<string, string> };

/** Asked anew for each login. */
export type ReadCredential = () => Credential | Promise<Credential>;

export interface SourceContext {
  env: Environment;
  /**
   * The audience to ask the platform for. By default a method expects the service's own URL, and an
   * `oidc_generic` method one of its own. Throws when that cannot be worked out.
   */
  audience(defaultOf: "service" | "method"): string;
  /** Only one that the user gave. A token whose audience we cannot choose must have it. */
  givenAudience: string | undefined;
}

export interface Source {
  /** Variables, any of which points to this source. Detection puts them in order, and adds the exceptions. */
  signs: readonly string[];
  /** Whether the platform may sign a new JWT each time that it is asked. */
  mintsAnew?: true;
  /** Checks the settings, and makes no call. */
  open(context: SourceContext): ReadCredential;
}
