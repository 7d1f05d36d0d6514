import { generateKeyPairSync } from "node:crypto";
import { namedAdmin } from "./oauth.ts";
import { methodFor, WORKLOADS } from "./workloads.ts";

/** One of everything that a backup holds. Returns each workload's method, and a named admin. */
export async function populate(world) {
  const { client } = world;
  const { id } = await client.createConnection({ id: 42, scopes: ["read", "write"] });
  const methods = [];
  for (const workload of WORKLOADS.slice(0, 7))
    methods.push({ workload, ...(await methodFor(world, workload, {}, { app_connection_id: id })) });
  const deleted = await methodFor(world, WORKLOADS[4], {}, { app_connection_id: id });
  await client.admin("DELETE", `/methods/${deleted.id}`);
  await client.admin("PATCH", `/methods/${methods[0].id}`, {
    scopes: ["read"],
    tags: ["prod"],
    max_logins_per_minute: 600,
  });
  const cloud = await client.createConnection({ audience: "sts.amazonaws.com", token_format: "jwt" });
  const shape = {
    token_subject: "ci:{{workload.subject}}",
    token_claims: { "a.b": { c: ["{{workload.type}}", 1] } },
  };
  const shaped = await methodFor(
    world,
    WORKLOADS[4],
    {},
    { app_connection_id: id, other_app_connection_ids: [cloud.id], ...shape },
  );
  // It leaves a revocation of that link.
  for (const other_app_connection_ids of [[], [cloud.id]])
    await client.admin("PATCH", `/methods/${shaped.id}`, { other_app_connection_ids });
  const public_keys = generateKeyPairSync("ec", { namedCurve: "P-256" }).publicKey.export({
    type: "spki",
    format: "pem",
  });
  await client.admin("POST", "/cluster-issuers", { name: "lab", public_keys });
  await client.admin("POST", "/revocations", { method_id: methods[1].id });
  await client.admin("POST", "/blocks", { method_id: methods[4].id, subject: "job:blocked", reason: "leak" });
  await client.admin("PATCH", "/settings", { workload_retention_days: 90 });
  return { methods, deleted, admin: await namedAdmin(world) };
}

/** A backup's records, less what differs between two deployments with equal content. */
export function comparable(backupText: string) {
  const withoutCiphers = (name: string, value) => (name.startsWith("sealed_") ? "sealed" : value);
  return JSON.parse(backupText, withoutCiphers).records.map(({ state, ...record }) => ({
    ...record,
    // Every store has settings from its start, so a restore is their next version there.
    state: record.kind === "settings" ? { ...state, version: undefined } : state,
  }));
}
