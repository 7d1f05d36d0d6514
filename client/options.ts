import type { Environment } from "../shared/util/environment.ts";
import type { LoginError } from "./errors.ts";
import type { SourceName } from "./sources/registry.ts";
import type { Credential } from "./sources/source.ts";
import type { Fetch, TlsOptions } from "./transport.ts";

export interface ClientOptions {
  /** Where Tokenferry is. Default: TOKENFERRY_URL. */
  url?: string | undefined;
  /** Its public URL, if that is not `url`. Default audiences and DPoP proofs name it. */
  issuer?: string | undefined;
  /** A method's or an app connection's. Default: TOKENFERRY_CLIENT_ID. */
  clientId?: string | undefined;
  /** In place of `clientId`. Default: TOKENFERRY_METHOD_ID. */
  methodId?: number | string | undefined;
  /**
   * To ask the platform for. A token in a file or a variable that is for another is not sent.
   * Default: TOKENFERRY_AUDIENCE, or what a method with default settings expects.
   */
  audience?: string | undefined;
  /** Picks one of the method's connections, by its audience. Default: the method's own. */
  resource?: string | undefined;
  /** Asks for fewer scopes than the method grants. */
  scope?: string | readonly string[] | undefined;
  tags?: string | readonly string[] | undefined;
  /** Where the credential comes from, or a function that returns it. Default: TOKENFERRY_SOURCE, or detection. */
  source?: SourceName | (() => Credential | Promise<Credential>) | undefined;
  /** Short for the source `file`, with this path. */
  tokenFile?: string | undefined;
  /** Binds tokens to a key that never leaves this process (RFC 9449). Only the client's `fetch` can use them. */
  dpop?: boolean | undefined;
  /** For calls to Tokenferry and to your APIs. */
  tls?: TlsOptions | undefined;
  /** For the same calls, in place of the global one. Not together with `tls`. */
  fetch?: Fetch | undefined;
  /** How often a caller who waits for a token tries again in an outage. Default: 3. */
  retries?: number | undefined;
  /** Told when an early refresh fails. Callers notice nothing while the old token lasts. */
  onRefreshError?: ((error: LoginError) => void) | undefined;
  /** Default: process.env. The AWS credential chain always reads process.env. */
  env?: Environment | undefined;
  /** Milliseconds since the epoch. */
  now?: (() => number) | undefined;
}
