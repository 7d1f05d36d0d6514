import * as v from "valibot";
import { TYPE_NAMES } from "../../../identity/registry.ts";
import { grantedScopes } from "../../../model/audiences.ts";
import { type Connection, connectionIdsOf, METHODS, type Method } from "../../../model/configuration.ts";
import type { Services } from "../../../services.ts";
import { isSameJson, type JsonObject } from "../../../util/json.ts";
import { described, fields, line, oneOf, wholeNumber } from "../../../util/schema.ts";
import { pageFields } from "../../changes/paging.ts";
import type { Change } from "../../changes/submit.ts";
import type { Transaction } from "../../changes/transaction.ts";
import { type Collection, loadItem, loadRetiredId, stageItem } from "../../collections/collection.ts";
import { commaWarnings, containsText, stageClientId } from "../../collections/common-fields.ts";
import { carryRevocationsForward, revokeUpTo } from "../revocations.ts";
import { type Audiences, readAudiences } from "../shared-audiences.ts";
import { configWarnings } from "./config-warnings.ts";
import { draftMethod, editableMethod } from "./draft.ts";
import { healthOf } from "./health.ts";
import { checkLinks, linkWarnings, readConnections, stageLinks } from "./links.ts";
import { templateWarnings } from "./template-warnings.ts";
import { audienceOf, TYPES_WITH_REVIEWER, whoVouches } from "./trust.ts";

const query = fields({
  ...pageFields,
  q: v.optional(
    described(line(200), "Text in the name, description, tags, client id, token_subject or config."),
  ),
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
    connectionIdsOf(method).includes(app_connection_id ?? method.app_connection_id) &&
    (tag === undefined || method.tags.includes(tag)) &&
    (q === undefined ||
      containsText(
        q,
        method.name,
        method.description,
        method.client_id,
        method.token_subject,
        ...method.tags,
        ...configTexts(method.config),
      )),
  // The nonce of the encryption says nothing about the token, and shows an approver when it is replaced.
  describe: (method) => ({
    ...withoutSecret(method),
    reviewer_token_nonce: method.sealed_reviewer_token?.split(".")[1],
  }),
  draft: draftMethod,
  warnings: async (method, services) => [
    ...(await ownWarnings(method)),
    ...(await templateWarnings(method, services)),
  ],
  warningsForApprover: templateWarnings,
  changeWarnings: issuerChangeWarnings,
  editable: editableMethod,
  load: (services, id) => loadItem(methods, services, id),
  // Only when nothing else rides along with it.
  isUrgent: ({ before, after }) =>
    before !== null &&
    after?.disabled === true &&
    isSameJson(before, { ...after, disabled: false, version: before.version, updated_at: before.updated_at }),

  async present(items, services) {
    const found = await readConnections(services, [...new Set(items.flatMap(connectionIdsOf))]);
    const health = await healthOf(
      services,
      items.map(({ id }) => id),
    );
    const sharing = items.some((method) => method.token_subject) ? await readAudiences(services) : undefined;
    const views: JsonObject[] = [];
    // One after another, so that a long list leaves room for other requests.
    for (const [index, method] of items.entries()) {
      const connections = connectionIdsOf(method).flatMap((id) => found.get(id) ?? []);
      views.push({ ...(await presentMethod(method, connections, sharing, services)), ...health[index] });
    }
    return views;
  },

  async stage(transaction, change) {
    if (change.after) await checkLinks(change.after, change, transaction.services);
    await stageItem(transaction, methods, change);
    await stageClientId(transaction, "method", change);
    await stageLinks(transaction, change);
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
  connections: Connection[],
  sharing: Audiences | undefined,
  services: Services,
): Promise<JsonObject> {
  const { issuer } = services;
  return {
    ...withoutSecret(method),
    other_app_connection_ids: method.other_app_connection_ids ?? [],
    token_subject: method.token_subject ?? null,
    token_claims: method.token_claims ?? null,
    // Of all its connections, so that sending the record back takes no scope from any.
    scopes: method.scopes ?? [...new Set(connections.flatMap((each) => grantedScopes(issuer, method, each)))],
    inherits_scopes: method.scopes === null,
    audience: audienceOf(issuer, method),
    warnings: [
      ...(await ownWarnings(method)),
      ...linkWarnings(method, connections, issuer),
      ...(await templateWarnings(method, services, { connections, sharing })),
    ],
  };
}

async function ownWarnings(method: Method): Promise<string[]> {
  return [...(await configWarnings(method)), ...commaWarnings(method.scopes)];
}

function issuerChangeWarnings({ id, before, after }: Change<Method>): string[] {
  if (!before || !after || whoVouches(before) === whoVouches(after)) return [];
  const kept = after.token_subject === undefined ? `keep the prefix "${id}:"` : "do not show that";
  return [
    `The method's issuer, or the address that it is asked at, changes, but its sub values ${kept}. A workload of another issuer gets the sub, and so the access, of the old one's workload with the same name. To keep them apart, create a new method.`,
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
