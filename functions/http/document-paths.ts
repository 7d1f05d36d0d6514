import { tryDecodeURI } from "hono/utils/url";
import { withoutTrailingSlash } from "../../shared/util/text.ts";

/** As the router sees it. Empty for an issuer that is a bare host. */
function pathOf(issuer: string): string {
  return withoutTrailingSlash(tryDecodeURI(new URL(issuer).pathname));
}

/**
 * Where a document beneath the issuer is asked for. A proxy in front strips the issuer's own path, and these
 * documents, which are all that a consumer of tokens needs, do not depend on that.
 */
export function documentPaths(issuer: string, path: string): string[] {
  return [...new Set([path, pathOf(issuer) + path])];
}

/** OpenID Connect appends its name to an issuer's path, RFC 8414 puts its own before it, and clients mix the two. */
export function discoveryPaths(issuer: string, beneath = ""): string[] {
  const paths = ["/.well-known/openid-configuration", "/.well-known/oauth-authorization-server"].flatMap(
    (name) => [...documentPaths(issuer, beneath + name), name + pathOf(issuer) + beneath],
  );
  return [...new Set(paths)];
}
