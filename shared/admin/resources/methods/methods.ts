import { grantedScopes } from "../../../model/audiences.ts";
import { type Connection, connectionIdsOf, METHODS, type Method } from "../../../model/configuration.ts";
import type { Services } from "../../../services.ts";
import { labelOf } from "../../../store/sealer.ts";
import { isSameJson, type JsonObject } from "../../../util/json.ts";
import { healthOf } from "../../activity/health.ts";
import type { Change } from "../../changes/submit.ts";
import type { Transaction } from "../../changes/transaction.ts";
import { type Collection, loadItem, loadRetiredId, stageItem } from "../../collections/collection.ts";
import { commaWarnings, stageClientId } from "../../collections/common-fields.ts";
import { expiryWarnings } from "../expiring.ts";
import { carryRevocationsForward, revokeUpTo } from "../revocations.ts";
import { sealedWarnings } from "../sealed-fields.ts";
import { readAudiences } from "../shared-audiences.ts";
import { changeWarnings } from "./change-warnings.ts";
import { configWarnings } from "./config-warnings.ts";
import { draftMethod, editableMethod } from "./draft.ts";
import { type MethodQuery, matchesHealth, matchesRecord, matchesWidth, methodQuery } from "./filters.ts";
import { checkLinks, linkWarnings, readConnections, stageLinks } from "./links.ts";
import { templateWarnings } from "./template-warnings.ts";
import { audienceOf, reviewerDestinationOf, TYPES_WITH_REVIEWER, unusedCaWarnings } from "./trust.ts";

export const methods: Collection<Method, MethodQuery> = {
  kind: "method",
  label: "method",
  prefix: METHODS,
  derivedFields: [
    "warnings",
    "last_used_at",
    "last_error",
    "last_failure",
    "health",
    "workload_count",
    "has_reviewer_token",
    "inherits_scopes",
  ],
  query: methodQuery,
  matches: matchesRecord,
  screen: screenMethods,
  describe: (method) => ({
    ...withoutSecret(method),
    reviewer_token_nonce: method.sealed_reviewer_token && labelOf(method.sealed_reviewer_token),
  }),
  draft: draftMethod,
  warnings: async (method, services) => [
    ...(await ownWarnings(method, services)),
    ...(await templateWarnings(method, services)),
  ],
  warningsForApprover: templateWarnings,
  changeWarnings,
  editable: editableMethod,
  load: (services, id) => loadItem(methods, services, id),
  // Only when nothing else rides along with it.
  isUrgent: ({ before, after }) =>
    before !== null &&
    after?.disabled === true &&
    isSameJson(before, { ...after, disabled: false, version: before.version, updated_at: before.updated_at }),

  async present(items, services, query) {
    const connections = await connectionsOf(items, services);
    if (query?.brief) return items.map((method) => briefView(method, connections, services));
    const [health, warnings] = await Promise.all([
      healthOf(services, items, connections),
      warningsOf(items, connections, services),
    ]);
    return items.map((method, index) => ({
      ...briefView(method, connections, services),
      warnings: warnings[index],
      ...health[index],
    }));
  },

  async stage(transaction, change) {
    if (change.after) await checkLinks(change.after, change, transaction.services);
    await stageItem(transaction, methods, change);
    await stageClientId(transaction, "method", change);
    await stageLinks(transaction, change);
    await keepTokensInactive(transaction, change);
  },
};

function withoutSecret({ sealed_reviewer_token, ...method }: Method): JsonObject {
  return TYPES_WITH_REVIEWER.includes(method.type)
    ? { ...method, has_reviewer_token: sealed_reviewer_token !== undefined }
    : method;
}

type Connections = Map<number, Connection>;

export function connectionsOf(items: Method[], services: Services): Promise<Connections> {
  return readConnections(services, [...new Set(items.flatMap(connectionIdsOf))]);
}

function linkedTo(method: Method, found: Connections): Connection[] {
  return connectionIdsOf(method).flatMap((id) => found.get(id) ?? []);
}

async function screenMethods(items: Method[], query: MethodQuery, services: Services): Promise<Method[]> {
  const asksForHealth = query.health !== undefined || query.unused_since !== undefined;
  if (!asksForHealth && query.too_wide === undefined) return items;
  const health = asksForHealth ? await healthOf(services, items, await connectionsOf(items, services)) : [];
  const passing: Method[] = [];
  for (const [index, method] of items.entries()) {
    const found = health[index];
    if ((!found || matchesHealth(found, query)) && (await matchesWidth(method, query))) passing.push(method);
  }
  return passing;
}

function briefView(method: Method, found: Connections, { issuer }: Services): JsonObject {
  const granted = (): string[] =>
    linkedTo(method, found).flatMap((each) => grantedScopes(issuer, method, each));
  return {
    ...withoutSecret(method),
    other_app_connection_ids: method.other_app_connection_ids ?? [],
    token_subject: method.token_subject ?? null,
    token_claims: method.token_claims ?? null,
    // Of all its connections, so that sending the record back takes no scope from any.
    scopes: method.scopes ?? [...new Set(granted())],
    inherits_scopes: method.scopes === null,
    audience: audienceOf(issuer, method),
  };
}

export async function warningsOf(
  items: Method[],
  found: Connections,
  services: Services,
): Promise<string[][]> {
  const sharing = items.some((method) => method.token_subject) ? await readAudiences(services) : undefined;
  const all: string[][] = [];
  // One after another, so that a long list leaves room for other requests.
  for (const method of items) {
    const connections = linkedTo(method, found);
    all.push([
      ...(await ownWarnings(method, services)),
      ...linkWarnings(method, connections, services.issuer),
      ...(await templateWarnings(method, services, { connections, sharing })),
    ]);
  }
  return all;
}

async function ownWarnings(method: Method, services: Services): Promise<string[]> {
  const sealed = method.sealed_reviewer_token;
  return [
    ...(await sealedWarnings(services, "reviewer_token", sealed, reviewerDestinationOf(method))),
    ...(await expiryWarnings(method, services)),
    ...(await unusedCaWarnings(method, services)),
    ...(await configWarnings(method)),
    ...commaWarnings(method.scopes),
  ];
}

/** A change that makes a method work again must not do the same for tokens that were taken back. */
async function keepTokensInactive(
  transaction: Transaction,
  { before, after, isRestore }: Change<Method>,
): Promise<void> {
  if (!after) return;
  const { services } = transaction;
  // Moving a method ends its tokens, and so must moving it back.
  const endsTokens = before
    ? before.app_connection_id !== after.app_connection_id
    : isRestore && (await loadRetiredId(services, methods.kind, after.id));
  if (endsTokens) await revokeUpTo(transaction, after.id, services.now());
  else if (before?.disabled) await carryRevocationsForward(transaction, before, [after.id]);
}
