import * as v from "valibot";
import { defaultConnectionAudience } from "../../model/audiences.ts";
import { CONNECTIONS, type Connection, methodsOfConnection } from "../../model/configuration.ts";
import { readAll } from "../../store/record-io.ts";
import { conflict } from "../../util/errors.ts";
import { mergePatch } from "../../util/json.ts";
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
import { carryRevocationsForward } from "./revocations.ts";
import { type AudienceHolders, audienceHolders, sharedAudienceWarnings } from "./shared-audiences.ts";

export const connectionSchema = fields({
  name: nameField,
  description: v.optional(descriptionField, ""),
  audience: v.optional(described(line(1024), "The aud of issued tokens. Default: urn:tokenferry:app:<id>.")),
  scopes: v.optional(described(scopeList, "All that its methods can grant."), []),
  require_binding: v.optional(
    described(listOf(oneOf(["dpop", "mtls"]), 2, /[\s,]+/), "What every token must be bound to."),
    [],
  ),
  disabled: v.optional(flag, false),
});

const query = fields({
  ...pageFields,
  q: v.optional(described(line(200), "Text in the name, description, audience or client id.")),
});

function editableConnection({
  name,
  description,
  audience,
  scopes,
  require_binding,
  disabled,
}: Connection): v.InferOutput<typeof connectionSchema> {
  return { name, description, audience, scopes, require_binding, disabled };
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
  describe: (connection) => ({ ...connection }),
  warnings: async (connection, services) => connectionWarnings(connection, await audienceHolders(services)),

  async present(items, services) {
    const holders = await audienceHolders(services);
    return items.map((connection) => {
      const warnings = connectionWarnings(connection, holders);
      return { ...connection, warnings: warnings.length > 0 ? warnings : undefined };
    });
  },

  async draft({ id, body: { client_id, ...body }, existing }) {
    const input = validate(
      connectionSchema,
      existing ? mergePatch(editableConnection(existing), body) : body,
    );
    return {
      ...input,
      audience: input.audience ?? defaultConnectionAudience(id),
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

function connectionWarnings({ id, audience, scopes }: Connection, holders: AudienceHolders): string[] {
  const others = holders.get(audience)?.filter((holder) => holder.id !== id) ?? [];
  return [...sharedAudienceWarnings(others.map(({ name }) => name)), ...commaWarnings(scopes)];
}
