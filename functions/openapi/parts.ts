import { toJsonSchema } from "@valibot/to-json-schema";
import type { JsonObject } from "../../shared/util/json.ts";
import type { Schema } from "../../shared/util/schema.ts";

export type Paths = Record<string, Record<string, JsonObject>>;

export interface ObjectSchema extends JsonObject {
  properties: Record<string, JsonObject>;
  required: string[];
}

/** What a validator accepts, as JSON Schema. Checks that JSON Schema cannot express are left out. */
export function jsonSchemaOf(schema: Schema<unknown>): ObjectSchema {
  const { $schema, ...converted } = toJsonSchema(schema, {
    typeMode: "output",
    errorMode: "ignore",
    target: "draft-2020-12",
  });
  return converted as ObjectSchema;
}

export const TEXT = { type: "string" };
export const TEXTS = { type: "array", items: TEXT };
export const INTEGER = { type: "integer" };
export const BOOLEAN = { type: "boolean" };
export const TIME = { type: "string", format: "date-time" };
export const ANY_OBJECT = { type: "object" };

export function ref(name: string): JsonObject {
  return { $ref: `#/components/schemas/${name}` };
}

export function nullable(schema: JsonObject): JsonObject {
  return { anyOf: [schema, { type: "null" }] };
}

export function object(
  properties: ObjectSchema["properties"],
  required: string[] = Object.keys(properties),
): ObjectSchema {
  return { type: "object", properties, required };
}

export function listOf(items: JsonObject): JsonObject {
  return { type: "array", items };
}

export function pageOf(item: JsonObject): JsonObject {
  return object({ items: listOf(item), next_cursor: nullable(TEXT) });
}

export function json(description: string, schema: JsonObject): JsonObject {
  return { description, content: { "application/json": { schema } } };
}

export interface Operation {
  summary: string;
  body?: JsonObject;
  form?: JsonObject;
  query?: Schema<unknown>;
  parameters?: JsonObject[];
  replies: Record<number, JsonObject>;
  /** The schema of every other reply. */
  error?: string;
}

export function operation({
  summary,
  body,
  form,
  query,
  parameters = [],
  replies,
  error = "Error",
}: Operation): JsonObject {
  const filters = Object.entries(query ? jsonSchemaOf(query).properties : {}).map(([name, schema]) => ({
    name,
    in: "query",
    schema,
  }));
  const content = body
    ? { "application/json": { schema: body } }
    : form && { "application/x-www-form-urlencoded": { schema: form } };
  return {
    summary,
    parameters: [...parameters, ...filters],
    requestBody: content && { required: true, content },
    responses: { ...replies, default: json("An error.", ref(error)) },
  };
}

export function adminOperation(details: Operation): JsonObject {
  return { ...operation(details), security: [{ adminToken: [] }] };
}

export function publicDocument(summary: string, ...parameters: JsonObject[]): Paths[string] {
  return { get: operation({ summary, parameters, replies: { 200: json("The document.", ANY_OBJECT) } }) };
}

export function inPath(name: string, schema: JsonObject = TEXT): JsonObject {
  return { name, in: "path", required: true, schema };
}

export const HELD = { 202: json("It waits for approval.", ref("Approval")) };
