export interface SpiffeId {
  trustDomain: string;
  /** Empty, or starts with a slash. */
  path: string;
}

export const TRUST_DOMAIN = /^[a-z0-9._-]{1,255}$/;
const PATH_SEGMENT = /^[a-zA-Z0-9._-]+$/;
const SCHEME = "spiffe://";

/** The SPIFFE ID standard's grammar. Nothing is normalised: an id has one spelling. */
export function parseSpiffeId(id: unknown): SpiffeId | undefined {
  if (typeof id !== "string" || id.length > 2048 || !id.startsWith(SCHEME)) return undefined;
  const [trustDomain = "", ...segments] = id.slice(SCHEME.length).split("/");
  const isValid =
    TRUST_DOMAIN.test(trustDomain) &&
    segments.every((segment) => PATH_SEGMENT.test(segment) && segment !== "." && segment !== "..");
  return isValid ? { trustDomain, path: id.slice(SCHEME.length + trustDomain.length) } : undefined;
}
