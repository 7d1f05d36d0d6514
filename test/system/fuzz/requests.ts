import * as fc from "fast-check";
import { expect } from "vitest";
import { editText, editValue, everyWrongType, textEdit, valueEdits } from "./generators.ts";

// A request as data: `route`, and optionally `parameters` for its path, `query`, `headers`, and `json` or `form`.

export const requestEdit = fc.record({
  part: fc.constantFrom("body", "body", "body", "body", "text", "headers", "parameters", "query"),
  edits: valueEdits,
  text: textEdit,
});

/** As fast-check's `examples` for `requestEdit`. */
export function everyWrongField(body) {
  return everyWrongType(body).map((edits) => [{ part: "body", edits }]);
}

const asText = (value) => (typeof value === "string" ? value : JSON.stringify(value));

function formOf(fields) {
  const pairs = Object.entries(fields ?? {}).flatMap(([name, values]) =>
    [values].flat().map((value) => [name, asText(value)]),
  );
  return new URLSearchParams(pairs).toString();
}

/** Edits one part of a request, and returns its `path` and the RequestInit that sends it. */
export function build(valid, { part: wanted = undefined, edits = [], text = undefined } = {}) {
  const { route, json, form } = valid;
  const parts = { ...valid, body: json ?? form };
  const part =
    wanted && wanted !== "text" && !parts[wanted]
      ? ["body", "parameters", "headers", "query"].find((name) => parts[name])
      : wanted;
  const edited = (name) => (name === part ? edits.reduce(editValue, parts[name]) : parts[name]);

  const [method, pattern] = route.split(" ");
  const parameters = edited("parameters");
  // A percent sign stays as it is, so that broken escapes get through.
  const segmentOf = (value) => encodeURIComponent(asText(value ?? "").toWellFormed()).replaceAll("%25", "%");
  const path = pattern.replace(/:(\w+)/g, (_all, name) => segmentOf(parameters?.[name]));
  const query = formOf(edited("query"));
  // What HTTP itself cannot carry never reaches the app.
  const headers = Object.entries(edited("headers") ?? {}).map(([name, value]) => [
    name,
    asText(value).replace(/[^\t -~\x80-\xff]/g, "?"),
  ]);
  const body = json ? JSON.stringify(edited("body")) : form && formOf(edited("body"));
  return {
    path: query ? `${path}?${query}` : path,
    method,
    headers,
    body: part === "text" && body ? editText(body, text) : body,
  };
}

export async function send(world, { path, ...init }) {
  const response = await world.target.fetch(world.issuer + path, init);
  const text = await response.text();
  const isJson = text !== "" && response.headers.get("content-type")?.startsWith("application/json");
  return {
    status: response.status,
    headers: response.headers,
    text,
    body: isJson ? JSON.parse(text) : undefined,
  };
}

const STATUSES = [400, 401, 403, 404, 405, 409, 412, 413];
const OAUTH_PATH = /^\/oauth\/|\/oauth2\/v2\.0\/token/;

/** Nothing is down, so no input may bring a 5xx, and every error has its route's shape. Empties the log. */
export function expectContract(world, { path }, { status, headers, text, body }) {
  const faults = world.entries.splice(0).filter(({ reason }) => reason === "internal_error");
  expect(faults.map(({ detail }) => detail)).toEqual([]);
  if (status < 400) return;
  expect(STATUSES, text).toContain(status);
  if (path.startsWith("/console") && !body) {
    expect(headers.get("content-type")).toMatch(/^text\/html/);
    return;
  }
  const isOAuth = OAUTH_PATH.test(path) && status !== 404 && status !== 405;
  expect(body).toEqual({
    error: expect.stringMatching(/^[a-z_]+$/),
    ...(isOAuth
      ? { error_description: expect.stringMatching(/^[ !#-[\]-~]+$/) }
      : { message: expect.any(String) }),
    request_id: headers.get("x-request-id"),
  });
  expect(text.length).toBeLessThan(4096);
}
