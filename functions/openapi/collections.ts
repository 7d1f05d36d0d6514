import { ADMIN_STATES } from "../../shared/admin/access/standing.ts";
import { HEALTH_STATES } from "../../shared/admin/activity/health.ts";
import { adminSchema, admins } from "../../shared/admin/resources/admins.ts";
import { clusterIssuerSchema, clusterIssuers } from "../../shared/admin/resources/cluster-issuers.ts";
import { connectionSchema, connections } from "../../shared/admin/resources/connections.ts";
import { methodSchema } from "../../shared/admin/resources/methods/draft.ts";
import { methods } from "../../shared/admin/resources/methods/methods.ts";
import { IDENTITY_TYPES, TYPE_NAMES } from "../../shared/identity/registry.ts";
import type { JsonObject } from "../../shared/util/json.ts";
import type { Schema } from "../../shared/util/schema.ts";
import {
  ANY_OBJECT,
  adminOperation,
  BOOLEAN,
  HELD,
  INTEGER,
  inPath,
  json,
  jsonSchemaOf,
  listOf,
  nullable,
  type ObjectSchema,
  object,
  type Paths,
  pageOf,
  ref,
  TEXT,
  TEXTS,
  TIME,
} from "./parts.ts";

const ID = { type: "integer", minimum: 1 };
const MANAGED = { id: ID, version: INTEGER, created_at: TIME, updated_at: TIME };
const IMPORTED = {
  client_id: {
    ...TEXT,
    description: "Only together with id, for a record that moves here from another deployment.",
  },
};
const IF_MATCH = {
  name: "If-Match",
  in: "header",
  schema: TEXT,
  description: "The ETag that the record must still have.",
};

function withChosenId(input: ObjectSchema, more: ObjectSchema["properties"] = {}): ObjectSchema {
  return { ...input, properties: { id: ID, ...input.properties, ...more } };
}

const connectionInput = jsonSchemaOf(connectionSchema);
const connectionRecord = { ...MANAGED, ...connectionInput.properties, client_id: TEXT };
const methodFields = jsonSchemaOf(methodSchema);
const methodInput = {
  ...methodFields,
  properties: {
    ...methodFields.properties,
    token_claims: { ...ANY_OBJECT, ...methodFields.properties.token_claims },
  },
};
const methodRecord = {
  ...MANAGED,
  ...methodInput.properties,
  config: ANY_OBJECT,
  token_subject: nullable(TEXT),
  token_claims: nullable(ANY_OBJECT),
  max_logins_per_minute: nullable(INTEGER),
  inherits_scopes: BOOLEAN,
  client_id: TEXT,
  audience: TEXT,
  warnings: TEXTS,
  last_used_at: nullable(TIME),
  last_error: nullable(ANY_OBJECT),
  last_failure: nullable(ANY_OBJECT),
  health: { enum: HEALTH_STATES },
  workload_count: INTEGER,
};

export const collectionSchemas: Record<string, JsonObject> = {
  NewAppConnection: withChosenId(connectionInput, IMPORTED),
  AppConnection: object({ ...connectionRecord, warnings: TEXTS }, Object.keys(connectionRecord)),
  NewClusterIssuer: withChosenId(jsonSchemaOf(clusterIssuerSchema)),
  ClusterIssuer: object({
    ...MANAGED,
    name: TEXT,
    description: TEXT,
    public_keys: listOf(ANY_OBJECT),
    issuer: TEXT,
    jwks_uri: TEXT,
  }),
  NewAdmin: withChosenId(jsonSchemaOf(adminSchema)),
  Admin: {
    ...object({
      ...MANAGED,
      ...jsonSchemaOf(adminSchema).properties,
      expires_at: nullable(TIME),
      active: BOOLEAN,
      suspended: BOOLEAN,
      state: { enum: ADMIN_STATES },
    }),
    description:
      "The reply that creates an admin adds token, which is never shown again. A person who uses single sign-on adds sso, with their issuer and subject.",
  },
  NewMethod: {
    oneOf: TYPE_NAMES.map((type) => ({
      title: type,
      ...withChosenId(methodInput, {
        ...IMPORTED,
        type: { const: type },
        config: jsonSchemaOf(IDENTITY_TYPES[type].configSchema),
      }),
    })),
  },
  Method: object({ ...methodRecord, has_reviewer_token: BOOLEAN }, Object.keys(methodRecord)),
};

function pathsOf(
  path: string,
  schemaName: string,
  { label, query }: { label: string; query: Schema<unknown> },
): Paths {
  const record = json(`The ${label}, with its ETag.`, ref(schemaName));
  const id = inPath("id", ID);
  const preview = {
    200: json(
      "Nothing is saved.",
      object({ before: nullable(ANY_OBJECT), after: ANY_OBJECT, warnings: TEXTS }),
    ),
  };
  return {
    [`/workload-identity/${path}/validate`]: {
      post: adminOperation({
        summary: `Validate a new ${label}`,
        body: ref(`New${schemaName}`),
        replies: preview,
      }),
    },
    [`/workload-identity/${path}/{id}/validate`]: {
      post: adminOperation({
        summary: `Validate a change to one ${label}`,
        parameters: [id],
        body: ANY_OBJECT,
        replies: preview,
      }),
    },
    [`/workload-identity/${path}`]: {
      get: adminOperation({
        summary: `List ${label}s`,
        query,
        replies: { 200: json("One page.", pageOf(ref(schemaName))) },
      }),
      post: adminOperation({
        summary: `Create one ${label}`,
        body: ref(`New${schemaName}`),
        replies: { 201: record, ...HELD },
      }),
    },
    [`/workload-identity/${path}/{id}`]: {
      get: adminOperation({ summary: `Read one ${label}`, parameters: [id], replies: { 200: record } }),
      patch: adminOperation({
        summary: `Change one ${label}`,
        parameters: [id, IF_MATCH],
        body: {
          ...ANY_OBJECT,
          description: `A JSON merge patch (RFC 7396) of New${schemaName}. A version in it must be the current one.`,
        },
        replies: { 200: record, ...HELD },
      }),
      delete: adminOperation({
        summary: `Delete one ${label}`,
        parameters: [id, IF_MATCH],
        replies: { 204: { description: "Deleted." }, ...HELD },
      }),
    },
  };
}

export const collectionPaths: Paths = {
  ...pathsOf("app-connections", "AppConnection", connections),
  ...pathsOf("methods", "Method", methods),
  ...pathsOf("cluster-issuers", "ClusterIssuer", clusterIssuers),
  ...pathsOf("admins", "Admin", admins),
};
