import { X509Certificate } from "node:crypto";
import { createSecureContext, type SecureContext } from "node:tls";
import { type Fetch, proxyAwareFetch, socketFetch } from "../outbound/fetch.ts";
import { failureCode } from "../shared/net/upstream.ts";
import type { Environment } from "../shared/util/environment.ts";
import { SettingError } from "../shared/util/errors.ts";
import { misconfigured } from "./errors.ts";

export type { Fetch };

const CA_SETTINGS = "--ca, TOKENFERRY_CA_FILE or tls.ca";

/** PEM text. */
export interface TlsOptions {
  /** A client certificate, to which the token is then bound (RFC 8705). */
  cert?: string | undefined;
  key?: string | undefined;
  /** The only CAs to trust, in place of the system's. */
  ca?: string | undefined;
}

/** With its own CA or client certificate, and through the proxy that `env` names. Messages name `caSetting`. */
export function tlsFetch(env: Environment, tls: TlsOptions, caSetting = CA_SETTINGS): Fetch {
  return socketFetch(env, tls.cert || tls.key || tls.ca ? checkedContext(tls, caSetting) : undefined);
}

/** For a fetch with a CA of its own, where the usual cure, NODE_EXTRA_CA_CERTS, has no effect. */
export function namingGivenCa(fetch: Fetch, caSetting = CA_SETTINGS): Fetch {
  return (url, init) =>
    fetch(url, init).catch((error: unknown) => {
      const { code, isCertificate } = failureCode(error);
      if (!isCertificate) throw error;
      throw new SettingError(
        `a certificate was not accepted (${code}). Only the CA in ${caSetting} is trusted`,
      );
    });
}

/** Trusts only `ca`, which is PEM text, or the usual CAs if there is none. */
export function fetchTrusting(env: Environment, ca: string | undefined, caSetting = CA_SETTINGS): Fetch {
  if (ca === undefined) return proxyAwareFetch(env);
  return namingGivenCa(tlsFetch(env, { ca }, caSetting), caSetting);
}

/** For a metadata service, whatever its address: never through a proxy. */
export function directFetch(): Fetch {
  return socketFetch({});
}

function checkedContext(tls: TlsOptions, caSetting: string): SecureContext {
  if (!tls.cert !== !tls.key)
    throw misconfigured("A client certificate needs both the certificate and its key.");
  // Node would take any text in silence, and then trust nobody.
  if (tls.ca && !holdsCertificate(tls.ca))
    throw misconfigured(`The CA in ${caSetting} must be a PEM certificate.`);
  try {
    return createSecureContext({ cert: tls.cert, key: tls.key, ca: tls.ca });
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw misconfigured(`The client certificate and its key must be unencrypted PEM, and a pair (${code}).`);
  }
}

function holdsCertificate(pem: string): boolean {
  try {
    return Boolean(new X509Certificate(pem));
  } catch {
    return false;
  }
}
