import { foldName } from "../../../shared/admin/collections/collection.ts";
import type { JsonObject } from "../../../shared/util/json.ts";
import { showInvisible } from "../../../shared/util/text.ts";
import { type AdminClient, HTTP_METHOD_OF, ifMatch } from "../../admin/api-client.ts";
import { CONNECTIONS_AT, METHODS_AT } from "../../admin/record-ids.ts";
import { CommandError } from "../../command.ts";
import type { KubernetesObject } from "../objects.ts";

export const PHASES = ["app-connection", "method", "service-account"] as const;
export type Phase = (typeof PHASES)[number];

/** What one `create` or `delete` is about. */
export interface Run {
  api: AdminClient;
  namespace: string;
  name: string;
  connectionName: string;
  methodName: string;
  /** The cluster's, where it was given. */
  issuer: string | undefined;
  skipped: Phase[];
  isDry: boolean;
}

interface Item {
  id: number;
  name: string;
  version: number;
}

export interface ConnectionView extends Item {
  audience: string;
  scopes: string[];
}

export interface MethodView extends Item {
  type: string;
  app_connection_id: number;
  client_id: string;
  audience: string;
  disabled: boolean;
  warnings: string[];
  config: JsonObject;
}

/** Ends a run early, and is no failure. */
export class AwaitsApproval extends Error {}

/** On stderr: stdout is for kubectl. */
export function say(phase: Phase, text: string): void {
  console.error(`${phase}: ${showInvisible(text)}`);
}

export function isSkipped({ skipped }: Run, phase: Phase): boolean {
  if (skipped.includes(phase)) say(phase, "skipped");
  return skipped.includes(phase);
}

async function findByName<View extends Item>(
  api: AdminClient,
  path: string,
  name: string,
): Promise<View | undefined> {
  return (await api.all<View>(path, { q: name })).find((item) => foldName(item.name) === foldName(name));
}

export function findConnection({ api, connectionName }: Run): Promise<ConnectionView | undefined> {
  return findByName(api, CONNECTIONS_AT.path, connectionName);
}

/** A name alone does not make a method this account's: another cluster may have an account of the same name. */
export async function findMethod(run: Run): Promise<MethodView | undefined> {
  const method = await findByName<MethodView>(run.api, METHODS_AT.path, run.methodName);
  const difference = method && differenceOf(method, run);
  if (!difference) return method;
  throw new CommandError(
    `Method ${run.methodName} ${difference}, so it is left alone. Name another with --method.`,
  );
}

function differenceOf({ type, config }: MethodView, { namespace, name, issuer }: Run): string | undefined {
  if (type !== "k8s_sa") return `is of type ${type}`;
  if (issuer !== undefined && config.issuer !== issuer) return `is for the issuer ${config.issuer}`;
  const isForAccount =
    String(config.allowed_namespaces) === namespace && String(config.allowed_sa_names) === name;
  return isForAccount ? undefined : `is not for ${namespace}/${name} alone`;
}

interface Change {
  phase: Exclude<Phase, "service-account">;
  verb: "create" | "update" | "delete";
  /** As it was read, so that a change made since is not lost. */
  existing?: Item;
  body?: JsonObject;
}

/** Makes a change. Under dual control it asks for it, once however often it is run, and throws AwaitsApproval. */
export async function submit<View>(run: Run, { phase, verb, existing, body }: Change): Promise<View> {
  const [{ path, label }, name] =
    phase === "method" ? [METHODS_AT, run.methodName] : [CONNECTIONS_AT, run.connectionName];
  const held = (id: unknown): AwaitsApproval =>
    new AwaitsApproval(
      `${phase}: the request to ${verb} ${name} waits for another admin, who runs: tokenferry approvals approve ${id}. Then run this again.`,
    );

  const pending = await run.api.all<{ id: number; action: string; summary: string }>("/approvals", {
    status: "pending",
  });
  const asked = pending.find(
    ({ action, summary }) =>
      action === "rbac_change" && foldName(summary) === foldName(`${verb} ${label} ${name}`),
  );
  if (asked) throw held(asked.id);

  const reply = await run.api.call(
    HTTP_METHOD_OF[verb],
    existing ? `${path}/${existing.id}` : path,
    body,
    ifMatch(existing?.version),
  );
  if (reply.isHeld) throw held(reply.body.id);
  return reply.body as View;
}

export function serviceAccountObject(
  { name, namespace }: Run,
  annotations?: Record<string, string | undefined>,
): KubernetesObject {
  return { apiVersion: "v1", kind: "ServiceAccount", metadata: { name, namespace, annotations } };
}
