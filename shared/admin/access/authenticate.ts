import { readAuthorization, rejection, type TokenRequest } from "../../binding/presented-token.ts";
import { decodeJwt } from "../../jwt/decode.ts";
import { defaultSubject } from "../../model/token-claims.ts";
import { authenticateWorkload, scopesInForce } from "../../oauth/caller.ts";
import { findActiveToken } from "../../oauth/token-status.ts";
import type { Services } from "../../services.ts";
import { readValue } from "../../store/record-io.ts";
import { sha256 } from "../../util/digest.ts";
import { adminTokenKey, readActiveAdmin, readSettings } from "./access-records.ts";
import { FULL_ACCESS, type Permission, type Principal, permissionsOf } from "./actor.ts";
import { isIssuedHash, isWorkloadToken } from "./issued-token-records.ts";

/** Undefined when no bootstrap token is set. A workload's token counts as none. */
export async function hashOfBootstrapToken(token: string | undefined): Promise<string | undefined> {
  return token === undefined || isWorkloadToken(token) ? undefined : sha256(token);
}

/** Nothing here is cached: a revoked token stops working with the next request. */
export async function authenticate(
  services: Services,
  request: TokenRequest,
  bootstrapHash: string | undefined,
): Promise<Principal> {
  const presented = readAuthorization(request.authorization);
  const tokenHash = await sha256(presented.token);
  if (tokenHash !== bootstrapHash && decodeJwt(presented.token)) {
    const { claims, origin, scopes } = await authenticateWorkload(services, presented, request);
    const currentPermissions = async (): Promise<Permission[] | undefined> => {
      const active = await findActiveToken(services, presented.token);
      return active && permissionsOf(scopesInForce(services, active));
    };
    return {
      kind: "workload",
      id: claims.method_id,
      name: defaultSubject(claims.method_id, claims.workload),
      origin,
      permissions: permissionsOf(scopes),
      currentPermissions,
    };
  }
  const principal =
    presented.scheme === "Bearer" ? await principalFor(services, tokenHash, bootstrapHash) : undefined;
  if (principal) return principal;
  throw rejection("Bearer", "invalid_token", "The admin token is wrong, has expired, or was revoked.");
}

/** The person who holds the token with this hash. Hashes are compared, so timing says nothing about a token. */
export async function principalFor(
  services: Services,
  tokenHash: string,
  bootstrapHash: string | undefined,
): Promise<Principal | undefined> {
  const isBootstrap = tokenHash === bootstrapHash && !(await isIssuedHash(services.store, tokenHash));
  return holderOf(services, tokenHash, isBootstrap);
}

/** It is asked again inside each transaction, where every read gives a rival change time to come between. */
async function holderOf(
  services: Services,
  tokenHash: string,
  isBootstrap: boolean,
): Promise<Principal | undefined> {
  const currentPermissions = async (): Promise<Permission[] | undefined> =>
    (await holderOf(services, tokenHash, isBootstrap))?.permissions;
  if (isBootstrap) {
    const { dual_control, retired_bootstrap_hash } = await readSettings(services);
    if (retired_bootstrap_hash === tokenHash) return undefined;
    return {
      kind: "bootstrap",
      id: null,
      name: "bootstrap",
      permissions: dual_control ? ["read", "backup"] : FULL_ACCESS,
      currentPermissions,
    };
  }
  const admin = await readActiveAdmin(services, await readValue(services.store, adminTokenKey(tokenHash)));
  if (admin?.token_hash !== tokenHash) return undefined;
  return {
    kind: "admin",
    id: admin.id,
    name: admin.name,
    permissions: admin.role === "admin" ? FULL_ACCESS : ["read"],
    currentPermissions,
  };
}
