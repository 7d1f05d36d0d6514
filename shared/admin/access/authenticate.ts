import { readAuthorization, rejection, type TokenRequest } from "../../binding/presented-token.ts";
import { decodeJwt } from "../../jwt/decode.ts";
import { defaultSubject } from "../../model/token-claims.ts";
import { authenticateWorkload, scopesInForce } from "../../oauth/caller.ts";
import { findActiveToken } from "../../oauth/token-status.ts";
import type { Services } from "../../services.ts";
import { readValue } from "../../store/record-io.ts";
import { sha256 } from "../../util/digest.ts";
import { isoSeconds } from "../../util/time.ts";
import { readSettings } from "./access-records.ts";
import { FULL_ACCESS, type Permission, type Principal, permissionsOf, RECOVERY_NAME } from "./actor.ts";
import { type Bootstrap, recoveryEnd } from "./bootstrap.ts";
import { isIssuedHash } from "./issued-token-records.ts";
import { isOpen, sessionKey } from "./sessions.ts";
import { readStanding } from "./standing.ts";

export const WRONG_TOKEN =
  "The admin token is wrong, has expired, or was revoked. Its holder may be suspended, or have to use single sign-on.";

/** Nothing here is cached: a revoked token stops working with the next request. */
export async function authenticate(
  services: Services,
  request: TokenRequest,
  bootstrap: Bootstrap,
): Promise<Principal> {
  const presented = readAuthorization(request.authorization);
  const tokenHash = await sha256(presented.token);
  if (tokenHash !== bootstrap.hash && decodeJwt(presented.token)) {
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
    presented.scheme === "Bearer" ? await principalFor(services, tokenHash, bootstrap) : undefined;
  if (principal) return principal;
  throw rejection("Bearer", "invalid_token", WRONG_TOKEN);
}

type Holder = Omit<Principal, "currentPermissions">;

/** The person who holds the token with this hash. Hashes are compared, so timing says nothing about a token. */
export async function principalFor(
  services: Services,
  tokenHash: string,
  { hash, isRecovery }: Bootstrap,
): Promise<Principal | undefined> {
  const isBootstrap = tokenHash === hash && !(await isIssuedHash(services.store, tokenHash));
  // It is asked again inside each transaction, where every read gives a rival change time to come between.
  const find = (): Promise<Holder | undefined> =>
    isBootstrap ? bootstrapHolder(services, tokenHash, isRecovery) : namedHolder(services, tokenHash);
  const holder = await find();
  return holder && { ...holder, currentPermissions: async () => (await find())?.permissions };
}

async function bootstrapHolder(
  services: Services,
  tokenHash: string,
  isRecovery: boolean,
): Promise<Holder | undefined> {
  const { dual_control, retired_bootstrap_hash } = await readSettings(services);
  if (retired_bootstrap_hash === tokenHash) return undefined;
  const reader: Holder = { kind: "bootstrap", id: null, name: "bootstrap", permissions: ["read", "backup"] };
  if (!isRecovery) return dual_control ? reader : { ...reader, permissions: FULL_ACCESS };
  const endsAt = await recoveryEnd(services, tokenHash);
  const permissions: Permission[] = endsAt ? [...reader.permissions, "recover"] : reader.permissions;
  return { ...reader, name: RECOVERY_NAME, permissions, endsAt };
}

async function namedHolder(services: Services, tokenHash: string): Promise<Holder | undefined> {
  const found = await readValue(services.store, sessionKey(tokenHash));
  if (found === undefined) return undefined;
  const [id, session] = typeof found === "number" ? [found] : [found.admin_id, found];
  const standing = await readStanding(services, id);
  if (standing?.state !== "active") return undefined;
  const { name, role, token_hash } = standing.admin;
  if (!(session ? await isOpen(services, session, standing) : token_hash === tokenHash)) return undefined;
  return {
    kind: "admin",
    id,
    name,
    permissions: role === "admin" ? FULL_ACCESS : ["read"],
    session: session && tokenHash,
    endsAt: session && isoSeconds(session.expires_at),
  };
}
