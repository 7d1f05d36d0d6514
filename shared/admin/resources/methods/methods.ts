import * as v from "valibot";
import { TYPE_NAMES } from "../../../identity/registry.ts";
import { adminAudience, grantedScopes, isReservedScope } from "../../../model/audiences.ts";
import {
  type Connection,
  connectionKey,
  METHODS,
  type Method,
  methodsOfConnection,
} from "../../../model/configuration.ts";
import type { Services } from "../../../services.ts";
import { put, readValue, remove, sortable } from "../../../store/record-io.ts";
import type { Write } from "../../../store/store.ts";
import { invalidField } from "../../../util/errors.ts";
import { isSameJson, type JsonObject } from "../../../util/json.ts";
import { described, fields, line, oneOf, wholeNumber } from "../../../util/schema.ts";
import { pageFields } from "../../changes/paging.ts";
import type { Change } from "../../changes/submit.ts";
import type { Transaction } from "../../changes/transaction.ts";
import { type Collection, loadItem, loadRetiredId, stageItem } from "../../collections/collection.ts";
import { commaWarnings, containsText, stageClientId } from "../../collections/common-fields.ts";
import { carryRevocationsForward, revokeUpTo } from "../revocations.ts";
import { configWarnings } from "./config-warnings.ts";
import { draftMethod, editableMethod } from "./draft.ts";
import { healthOf } from "./health.ts";
import { audienceOf, issuerOf, TYPES_WITH_REVIEWER, whoVouches } from "./trust.ts";

const query = fields({
  ...pageFields,
  q: v.optional(described(line(200), "Text in the name, description, tags, client id or config.")),
  type: v.optional(oneOf(TYPE_NAMES)),
  tag: v.optional(line(128)),
  app_connection_id: v.optional(wholeNumber(1)),
});

export const methods: Collection<Method, v.InferOutput<typeof query>> = {
  kind: "method",
  label: "method",
  prefix: METHODS,
  derivedFields: ["warnings", "last_used_at", "last_error", "has_reviewer_token", "inherits_scopes"],
  query,
  matches: (method, { q, type, tag, app_connection_id }) =>
    method.type === (type ?? method.type) &&
    method.app_connection_id === (app_connection_id ?? method.app_connection_id) &&
    (tag === undefined || method.tags.includes(tag)) &&
    (q === undefined ||
      containsText(
        q,
        method.name,
        method.description,
        method.client_id,
        ...method.tags,
        ...configTexts(method.config),
      )),
  // The nonce of the encryption says nothing about the token, and shows an approver when it is replaced.
  describe: (method) => ({
    ...withoutSecret(method),
    reviewer_token_nonce: method.sealed_reviewer_token?.split(".")[1],
  }),
  draft: draftMethod,
  warnings: ownWarnings,
  changeWarnings: issuerChangeWarnings,
  editable: editableMethod,
  load: (services, id) => loadItem(methods, services, id),
  // Only when nothing else rides along with it.
  isUrgent: ({ before, after }) =>
    before !== null &&
    after?.disabled === true &&
    isSameJson(before, { ...after, disabled: false, version: before.version, updated_at: before.updated_at }),

  async present(items, services) {
    const ids = [...new Set(items.map((method) => method.app_connection_id))];
    const found = await Promise.all(ids.map((id) => readValue(services.store, connectionKey(id))));
    const health = await healthOf(
      services,
      items.map(({ id }) => id),
    );
    const views: JsonObject[] = [];
    // One after another, so that a long list leaves room for other requests.
    for (const [index, method] of items.entries()) {
      const connection = found[ids.indexOf(method.app_connection_id)];
      views.push({ ...(await presentMethod(method, connection, services)), ...health[index] });
    }
    return views;
  },

  async stage(transaction, change) {
    if (change.after) await checkConnection(change.after, change, transaction.services);
    await stageItem(transaction, methods, change);
    await stageClientId(transaction, "method", change);
    transaction.writes.push(...membershipWrites(change));
    await keepTokensInactive(transaction, change);
  },
};

/** The values that someone would search for: not key material, in which any short text occurs. */
function configTexts(config: unknown): string[] {
  const { custom_claim_rules, ...rest } = config as JsonObject;
  // Keys are stored as objects or as PEM, and no other value has more than one line.
  return [...Object.values(rest), ...Object.values(custom_claim_rules ?? {})]
    .flat()
    .filter((value): value is string => typeof value === "string" && !value.includes("\n"));
}

function withoutSecret({ sealed_reviewer_token, ...method }: Method): JsonObject {
  return TYPES_WITH_REVIEWER.includes(method.type)
    ? { ...method, has_reviewer_token: sealed_reviewer_token !== undefined }
    : method;
}

async function presentMethod(
  method: Method,
  connection: Connection | undefined,
  { issuer }: Services,
): Promise<JsonObject> {
  return {
    ...withoutSecret(method),
    scopes: method.scopes ?? (connection ? grantedScopes(issuer, method, connection) : []),
    inherits_scopes: method.scopes === null,
    audience: audienceOf(issuer, method),
    warnings: [
      ...(await ownWarnings(method)),
      ...(connection ? scopeWarnings(method, connection, issuer) : []),
    ],
  };
}

async function ownWarnings(method: Method): Promise<string[]> {
  return [...(await configWarnings(method)), ...commaWarnings(method.scopes)];
}

function issuerChangeWarnings({ id, before, after }: Change<Method>): string[] {
  if (!before || !after || whoVouches(before) === whoVouches(after)) return [];
  return [
    `The method's issuer, or the address that it is asked at, changes, but its sub values keep the prefix "${id}:". A workload of another issuer gets the sub, and so the access, of the old one's workload with the same name. To keep them apart, create a new method.`,
  ];
}

function scopeWarnings(method: Method, connection: Connection, issuer: string): string[] {
  const granted = grantedScopes(issuer, method, connection);
  return (method.scopes ?? [])
    .filter((scope) => !granted.includes(scope))
    .map((scope) =>
      isReservedScope(scope) && connection.scopes.includes(scope)
        ? `The scope ${scope} is not granted: it counts only on a connection whose audience is ${adminAudience(issuer)}.`
        : `The scope ${scope} is not granted: the connection no longer has it.`,
    );
}

async function checkConnection(
  method: Method,
  { before, isRestore }: Change<Method>,
  { store }: Services,
): Promise<void> {
  const id = method.app_connection_id;
  const connection = await readValue(store, connectionKey(id));
  if (!connection) {
    throw invalidField(
      "app_connection_id",
      `there is no app connection ${id}. Create it first: POST /workload-identity/app-connections`,
    );
  }
  // A connection may have dropped a scope that its method still lists. It is not granted.
  if (isRestore) return;
  const heldAlready = (before?.app_connection_id === id && before.scopes) || [];
  const foreign =
    method.scopes?.filter((scope) => !connection.scopes.includes(scope) && !heldAlready.includes(scope)) ??
    [];
  if (foreign.length > 0)
    throw invalidField(
      "scopes",
      `app connection ${id} does not have ${foreign.join(", ")}. Add that to its scopes first.`,
    );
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

function membershipWrites({ before, after }: Change<Method>): Write[] {
  const keyOf = (method: Method) => methodsOfConnection(method.app_connection_id) + sortable(method.id);
  return [
    ...(before && before.app_connection_id !== after?.app_connection_id ? [remove(keyOf(before))] : []),
    ...(after ? [put(keyOf(after), { id: after.id, issuer: issuerOf(after) })] : []),
  ];
}
