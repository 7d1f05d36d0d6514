import type { ApprovalView } from "../../shared/admin/approvals/approval-views.ts";
import { isObject, type JsonObject, withoutUndefined } from "../../shared/util/json.ts";
import { usageError } from "../command.ts";
import { ifMatch, type Query } from "./api-client.ts";
import type { Action, Invocation } from "./command-group.ts";
import { refuseBlanks } from "./config-file.ts";
import { readDocument } from "./document.ts";
import { type Columns, printHeld, printLine, printRecord, printTable } from "./output.ts";
import { ID_OR_NAME, type Place, pathOf } from "./record-ids.ts";

export interface CollectionCommand<Item> extends Place {
  columns: Columns<Item>;
  filters?: Action["options"];
  /** The fields that have a flag. Any field can come from --file. */
  fields: Action["options"];
  /** Turns a body or a query, as flags and a file give it, into the API's. */
  translate?(given: JsonObject, call: Invocation): Promise<JsonObject>;
  /** Further flags of create and update, which `translate` reads. */
  more?: { flags: string[]; help: string };
}

/** Sends a change, and shows either its result or the approval that it waits for. */
export async function change(
  { api, show, options }: Invocation,
  method: string,
  path: string,
  body?: unknown,
): Promise<void> {
  const reply = await api.call(method, path, body, ifMatch(options.if_match));
  show(reply.body, ({ token, ...record }) => {
    if (reply.isHeld) printHeld(record as unknown as ApprovalView);
    else if (method === "DELETE") printLine("Deleted.");
    else printRecord(record);
    if (typeof token === "string") console.log(`\nThe token is shown only now:\n${token}`);
  });
}

export async function bodyOf<Item>(
  { translate }: CollectionCommand<Item>,
  call: Invocation,
  isNew: boolean,
): Promise<JsonObject> {
  const { file, if_match, ...fields } = call.options;
  const fromFile = file === undefined ? {} : (await readDocument(file)).value;
  if (!isObject(fromFile)) throw usageError("--file must hold one record, as YAML or JSON.");
  if (isNew) {
    refuseBlanks(fromFile, "", (field, problem) => {
      throw usageError(`${field}: ${problem}`);
    });
  }
  const given = { ...fromFile, ...withoutUndefined(fields) };
  const body = (await translate?.(given, call)) ?? given;
  if (Object.keys(body).length === 0) throw usageError("Give the fields as flags, or in --file. See --help.");
  return body;
}

export function collectionActions<Item>(collection: CollectionCommand<Item>): Record<string, Action> {
  const { path, label, columns, filters, fields, translate, more } = collection;
  const one = ({ api, argument }: Invocation): Promise<string> => pathOf(api, collection, argument);
  return {
    list: {
      summary: `Lists ${label}s.`,
      options: { q: "TEXT", ...filters },
      async run(call) {
        const query = (await translate?.(call.options, call)) ?? call.options;
        call.show(await call.api.all<Item>(path, query as Query), (items) => printTable(items, columns));
      },
    },
    get: {
      summary: "Shows one.",
      argument: ID_OR_NAME,
      run: async (call) => call.show(await call.api.get(await one(call)), printRecord),
    },
    create: {
      summary: `Creates one from flags, from a YAML or JSON file (-f, or - for stdin), or from both.${more?.help ?? ""}`,
      moreFlags: more?.flags,
      options: { file: "FILE", ...fields },
      run: async (call) => change(call, "POST", path, await bodyOf(collection, call, true)),
    },
    update: {
      summary: "Changes the fields that are given. In a file, null removes a field.",
      moreFlags: more?.flags,
      argument: ID_OR_NAME,
      options: { file: "FILE", ...fields, "if-match": "VERSION" },
      run: async (call) => change(call, "PATCH", await one(call), await bodyOf(collection, call, false)),
    },
    delete: {
      summary: "Deletes one. Its id is never used again.",
      argument: ID_OR_NAME,
      options: { "if-match": "VERSION" },
      run: async (call) => change(call, "DELETE", await one(call)),
    },
  };
}

export function switchActions(collection: Place, effect: string): Record<string, Action> {
  const setting = (disabled: boolean, summary: string): Action => ({
    summary,
    argument: ID_OR_NAME,
    run: async (call) =>
      change(call, "PATCH", await pathOf(call.api, collection, call.argument), { disabled }),
  });
  return { disable: setting(true, effect), enable: setting(false, "Undoes disable.") };
}
