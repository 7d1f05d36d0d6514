import type { AuditEntry } from "../../shared/admin/changes/audit-records.ts";
import type { Command } from "../command.ts";
import { upTo } from "./api-client.ts";
import { verify } from "./audit-verify.ts";
import { type Action, commandGroup } from "./command-group.ts";
import { printLine, printTable } from "./output.ts";
import {
  ADMINS_AT,
  CLUSTER_ISSUERS_AT,
  CONNECTIONS_AT,
  givenId,
  ID_OR_NAME,
  METHODS_AT,
} from "./record-ids.ts";

const AUDITED_BY_NAME = new Map([
  ["method", METHODS_AT],
  ["method_revocation", METHODS_AT],
  ["app_connection", CONNECTIONS_AT],
  ["cluster_issuer", CLUSTER_ISSUERS_AT],
  ["admin", ADMINS_AT],
]);

const list: Action = {
  summary: "Lists the latest 100 changes, newest first. --jsonl exports all that match, as JSON Lines.",
  options: {
    actor: "NAME",
    action: "ACTION",
    resource: "KIND",
    "resource-id": ID_OR_NAME,
    since: "TIME",
    until: "TIME",
    limit: "N",
  },
  switches: ["jsonl"],
  async run({ api, options: { limit, ...filters }, switches, show }) {
    const isExport = switches.has("jsonl");
    const place = AUDITED_BY_NAME.get(filters.resource ?? "");
    const resource_id =
      place && filters.resource_id
        ? String(await givenId(api, place, filters.resource_id))
        : filters.resource_id;
    const found = api.each<AuditEntry>("/audit", { ...filters, resource_id });
    const entries: AuditEntry[] = [];
    for await (const entry of upTo(limit, isExport ? Infinity : 100, found)) {
      if (isExport) printLine(JSON.stringify(entry));
      else entries.push(entry);
    }
    if (isExport) return;
    show(entries, (rows) =>
      printTable(rows, {
        ID: (entry) => entry.id,
        TIME: (entry) => entry.time,
        WHO: (entry) => entry.actor.name,
        ACTION: (entry) => entry.action,
        WHAT: (entry) => `${entry.resource} ${entry.resource_id}`,
        NAME: (entry) => (entry.after ?? entry.before)?.[entry.resource === "block" ? "subject" : "name"],
      }),
    );
  },
};

export const audit: Command = commandGroup(
  "audit",
  { list, verify },
  "tokenferry audit --since 2027-01-01 --jsonl > audit.jsonl",
);
