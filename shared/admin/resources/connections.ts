import * as v from "valibot";
import { adminAudience, defaultConnectionAudience } from "../../model/audiences.ts";
import {
  CONNECTIONS,
  type Connection,
  formatOf,
  methodsOfConnection,
  TOKEN_FORMATS,
} from "../../model/configuration.ts";
import { givesSpiffeIds } from "../../policy/review/templates.ts";
import type { Services } from "../../services.ts";
import { readAll } from "../../store/record-io.ts";
import { conflict } from "../../util/errors.ts";
import type { JsonObject } from "../../util/json.ts";
import { mergePatch } from "../../util/merge-patch.ts";
import { described, fields, flag, line, listOf, oneOf, validate } from "../../util/schema.ts";
import { pageFields } from "../changes/paging.ts";
import { type Collection, loadItem, stageItem } from "../collections/collection.ts";
import {
  commaWarnings,
  containsText,
  descriptionField,
  keepClientId,
  nameField,
  scopeList,
  stageClientId,
} from "../collections/common-fields.ts";
import { consumerWarnings } from "./consumer-warnings.ts";
import { carryRevocationsForward } from "./revocations.ts";
import { type Audiences, MAX_NAMED, readAudiences, sharedAudienceWarnings } from "./shared-audiences.ts";

export const connectionSchema = fields({
  name: nameField,
  description: v.optional(descriptionField, ""),
  audience: v.optional(described(line(1024), "The aud of issued tokens. Default: urn:tokenferry:app:<id>.")),
  scopes: v.optional(described(scopeList, "All that its methods can grant."), []),
  require_binding: v.optional(
    described(listOf(oneOf(["dpop", "mtls"]), 2, /[\s,]+/), "What every token must be bound to."),
    [],
  ),
  token_format: v.optional(
    described(oneOf(TOKEN_FORMATS), "access_token has the typ at+jwt. The others have the typ JWT."),
    "access_token",
  ),
  disabled: v.optional(flag, false),
});

const query = fields({
  ...pageFields,
  q: v.optional(described(line(200), "Text in the name, description, audience or client id.")),
});

function editableConnection(connection: Connection): v.InferOutput<typeof connectionSchema> {
  const { name, description, audience, scopes, require_binding, disabled } = connection;
  return {
    name,
    description,
    audience,
    scopes,
    require_binding,
    token_format: formatOf(connection),
    disabled,
  };
}

function describeConnection(connection: Connection): JsonObject {
  return { ...connection, token_format: formatOf(connection) };
}

export const connections: Collection<Connection, v.InferOutput<typeof query>> = {
  kind: "app_connection",
  label: "app connection",
  prefix: CONNECTIONS,
  derivedFields: ["warnings"],
  editable: editableConnection,
  load: (services, id) => loadItem(connections, services, id),
  query,
  matches: (connection, { q }) =>
    containsText(q, connection.name, connection.description, connection.audience, connection.client_id),
  describe: describeConnection,
  warnings: async (connection, services) =>
    connectionWarnings(connection, await readAudiences(services), services),
  warningsForApprover: (connection, services) => consumerWarnings(services, connection),

  async present(items, services) {
    const audiences = await readAudiences(services);
    const views: JsonObject[] = [];
    for (const connection of items) {
      const warnings = await connectionWarnings(connection, audiences, services);
      views.push({ ...describeConnection(connection), warnings: warnings.length > 0 ? warnings : undefined });
    }
    return views;
  },

  async draft({ id, body: { client_id, ...body }, existing }) {
    const input = validate(
      connectionSchema,
      existing ? mergePatch(editableConnection(existing), body) : body,
    );
    return {
      ...input,
      audience: input.audience ?? defaultConnectionAudience(id),
      token_format: input.token_format === "access_token" ? undefined : input.token_format,
      client_id: keepClientId(client_id, existing),
    };
  },

  async stage(transaction, change) {
    const { store } = transaction.services;
    if (
      !change.after &&
      (await store.list(methodsOfConnection(Number(change.id)), { limit: 1 })).length > 0
    ) {
      throw conflict(
        `App connection ${change.id} still has methods. Delete or move them first, or disable it instead.`,
      );
    }
    await stageItem(transaction, connections, change);
    await stageClientId(transaction, "app_connection", change);
    const { before, after } = change;
    if (before?.disabled && after) {
      const members = await readAll(store, methodsOfConnection(after.id));
      await carryRevocationsForward(
        transaction,
        before,
        members.map(({ id }) => id),
      );
    }
  },
};

async function connectionWarnings(
  connection: Connection,
  audiences: Audiences,
  services: Services,
): Promise<string[]> {
  const { id, audience, scopes, token_format } = connection;
  // Connections for Tokenferry itself have no choice of audience, and each grants only the scopes that it lists.
  const isForUs = audience === adminAudience(services.issuer);
  const holders = isForUs ? [] : audiences.holdersOf(audience).slice(0, MAX_NAMED + 1);
  return [
    ...sharedAudienceWarnings(holders.filter((holder) => holder.id !== id).map(({ name }) => name)),
    ...commaWarnings(scopes),
    ...(isForUs && token_format ? ["Tokenferry's own API takes only the token_format access_token."] : []),
    ...(token_format === "jwt_svid" ? await spiffeWarnings(id, audiences) : []),
    ...(await consumerWarnings(services, connection)),
  ];
}

async function spiffeWarnings(id: number, audiences: Audiences): Promise<string[]> {
  const unfit = (await audiences.membersOf(id)).filter(({ token_subject }) => !givesSpiffeIds(token_subject));
  if (unfit.length === 0) return [];
  const ids = unfit.slice(0, MAX_NAMED).map((member) => member.id);
  return [
    `A JWT-SVID's subject is a SPIFFE ID, and ${unfit.length} of this connection's methods have no token_subject that gives one (id ${ids.join(", ")}). Their logins for it are refused.`,
  ];
}
