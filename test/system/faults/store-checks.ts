import { AUDIT } from "../../../shared/admin/changes/audit-records.ts";
import { nameKey } from "../../../shared/admin/collections/collection.ts";
import { CONNECTIONS, METHODS } from "../../../shared/model/configuration.ts";
import { readAll, scan } from "../../../shared/store/record-io.ts";

const PREFIXES = { app_connection: CONNECTIONS, method: METHODS };

/** Read from the store itself, so that no cache of the server's can cover for it. */
export async function readConfiguration(store) {
  const records = [];
  const names = [];
  for (const [resource, prefix] of Object.entries(PREFIXES)) {
    for (const { id, name, version } of await readAll(store, prefix))
      records.push({ resource, id, name, version, nameKey: await nameKey(resource, name) });
    for await (const { key, value } of scan(store, `config/name-of-${resource}/`))
      names.push({ key, id: value });
  }
  return { records, names, audit: (await readAll(store, AUDIT)).reverse() };
}

function differences(expected: string[], found: string[], what: string) {
  const [inExpected, inFound] = [new Set(expected), new Set(found)];
  return [
    ...expected.filter((line) => !inFound.has(line)).map((line) => `${what} is missing: ${line}`),
    ...found.filter((line) => !inExpected.has(line)).map((line) => `${what} is left over: ${line}`),
  ];
}

/**
 * Every acknowledged change is in the audit trail, the trail has no gap and ends in the stored records,
 * and the name index lists just those. A change that went unanswered may be there or not, but never in part.
 */
export function lostWrites(acknowledged, { records, names, audit }) {
  const audited = new Set(
    audit.map(
      ({ action, resource, resource_id, after }) => `${action} ${resource} ${resource_id} ${after?.name}`,
    ),
  );
  const latest = new Map(audit.map((entry) => [`${entry.resource} ${entry.resource_id}`, entry.after]));
  return [
    ...acknowledged
      .map(({ action, resource, id, name }) => `${action} ${resource} ${id} ${name}`)
      .filter((change) => !audited.has(change))
      .map((change) => `an acknowledged change has no audit entry: ${change}`),
    ...(audit.every(({ id }, index) => id === index + 1) ? [] : ["the audit trail has a gap"]),
    ...(audit.every(({ previous_hash }, index) => previous_hash === (audit[index - 1]?.hash ?? null))
      ? []
      : ["the audit trail's chain is broken"]),
    ...differences(
      [...latest].flatMap(([record, after]) => (after ? `${record} ${after.name} v${after.version}` : [])),
      records.map(({ resource, id, name, version }) => `${resource} ${id} ${name} v${version}`),
      "a record",
    ),
    ...differences(
      records.map((record) => `${record.nameKey} ${record.id}`),
      names.map(({ key, id }) => `${key} ${id}`),
      "a name index entry",
    ),
  ];
}
