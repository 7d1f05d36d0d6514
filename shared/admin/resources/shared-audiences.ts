import { adminAudience } from "../../model/audiences.ts";
import { CONNECTIONS, type Connection } from "../../model/configuration.ts";
import type { Services } from "../../services.ts";
import { scan } from "../../store/record-io.ts";
import { HEAD_KEY } from "../changes/transaction.ts";

const MAX_NAMED = 5;

/** For each audience, enough of the connections that have it to name in a warning. */
export type AudienceHolders = Map<string, Pick<Connection, "id" | "name">[]>;

/** Kept until the configuration changes, so that validating a file's connections reads the stored ones once. */
const lastRead = new WeakMap<Services, { revision: string | undefined; holders: AudienceHolders }>();

export async function audienceHolders(services: Services): Promise<AudienceHolders> {
  const { store, issuer } = services;
  const revision = (await store.get(HEAD_KEY))?.revision;
  const known = lastRead.get(services);
  if (known && known.revision === revision) return known.holders;

  const holders: AudienceHolders = new Map();
  for await (const { value } of scan(store, CONNECTIONS)) {
    const found = holders.get(value.audience) ?? [];
    if (found.length <= MAX_NAMED)
      holders.set(value.audience, [...found, { id: value.id, name: value.name }]);
  }
  // Connections for Tokenferry itself have no choice of audience, and each grants only the scopes that it lists.
  holders.delete(adminAudience(issuer));
  lastRead.set(services, { revision, holders });
  return holders;
}

/** `others` are the names of the other connections that have the same audience. */
export function sharedAudienceWarnings(others: string[]): string[] {
  if (others.length === 0) return [];
  return [
    `This connection shares its audience with ${others.slice(0, MAX_NAMED).join(", ")}. An API that checks this audience takes the tokens of each. If that is not intended, give each its own audience.`,
  ];
}
