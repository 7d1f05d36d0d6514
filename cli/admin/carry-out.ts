import { type Actor, isSameActor } from "../../shared/admin/access/actor.ts";
import type { ApprovalView } from "../../shared/admin/approvals/approval-views.ts";
import { linkProblem } from "../../shared/admin/resources/methods/links.ts";
import { defaultConnectionAudience } from "../../shared/model/audiences.ts";
import type { Connection, Method } from "../../shared/model/configuration.ts";
import { canonicalJson, type JsonObject } from "../../shared/util/json.ts";
import { CommandError } from "../command.ts";
import { type AdminClient, ApiError, HTTP_METHOD_OF, ifMatch } from "./api-client.ts";
import { foldedName } from "./config-file.ts";
import { printWarning } from "./output.ts";
import type { Plan } from "./plan.ts";
import { linkFields } from "./plan-methods.ts";
import { asStored, type ListedMethod, PATH_OF, type Step } from "./step.ts";

export interface Outcome {
  result: "planned" | "done" | "waiting" | "failed" | "not tried";
  detail?: string;
  approval_id?: number;
  /** Of a failure. */
  exitCode?: number;
  /** Of a record that was created, or will be once it is approved. */
  id?: number | undefined;
  client_id?: string | undefined;
}

/** A record without what the service chooses anew for each request. */
function essence(record: JsonObject | null | undefined): string {
  const { id, client_id, created_at, updated_at, reviewer_token_nonce, audience, ...rest } = record ?? {};
  return canonicalJson({
    ...rest,
    audience: audience === defaultConnectionAudience(id) ? undefined : audience,
  });
}

function isRequestFor(approval: ApprovalView, step: Step): boolean {
  const isSameRecord = step.existing
    ? approval.resource_id === step.existing.id && approval.before?.version === step.existing.version
    : !approval.before;
  return approval.resource === step.kind && isSameRecord && essence(approval.after) === essence(step.after);
}

/** Not someone else's: a request may hold a reviewer token, which cannot be compared. */
async function ownPendingRequests(api: AdminClient): Promise<ApprovalView[]> {
  const [me, pending] = await Promise.all([
    api.get<Actor>("/whoami"),
    api.all<ApprovalView>("/approvals", { status: "pending" }),
  ]);
  return pending.filter(({ requested_by }) => isSameActor(requested_by, me));
}

function idsOf({ action }: Step, record: JsonObject | null | undefined): Pick<Outcome, "id" | "client_id"> {
  return action === "create" ? { id: Number(record?.id), client_id: String(record?.client_id) } : {};
}

function waiting(step: Step, approval_id: number, record: JsonObject | null | undefined): Outcome {
  return { result: "waiting", detail: `approval ${approval_id}`, approval_id, ...idsOf(step, record) };
}

function failure(error: unknown): Outcome {
  if (!(error instanceof CommandError)) throw error;
  return { result: "failed", detail: error.message, exitCode: error.exitCode };
}

/** Stops at the first failure. Under dual control a step waits, and so do those that build on it. */
async function oneByOne(
  api: AdminClient,
  steps: Step[],
  connections: Connection[],
  pending: ApprovalView[],
): Promise<Outcome[]> {
  const live = new Map(connections.map((connection) => [foldedName(connection.name), connection]));
  const outcomes: Outcome[] = [];

  async function take(step: Step): Promise<Outcome> {
    const { action, kind, existing } = step;
    const asked = pending.find((approval) => isRequestFor(approval, step));
    if (asked) return waiting(step, asked.id, asked.after);

    const linked = step.connections?.flatMap((name) => live.get(name) ?? []);
    const lacksConnection =
      linked &&
      (linked.length !== step.connections?.length ||
        linkProblem(step.after as unknown as Method, asStored(existing as ListedMethod | undefined), linked));
    const followsHeldStep = outcomes.some(({ result }) => result === "waiting");
    if (followsHeldStep && (lacksConnection || (kind === "app_connection" && action === "delete"))) {
      return { result: "waiting", detail: "run apply again once the others are approved" };
    }

    const path = PATH_OF[kind] + (existing ? `/${existing.id}` : "");
    const body = linked ? { ...step.body, ...linkFields(linked.map(({ id }) => id)) } : step.body;
    const reply = await api.call<Connection & Pick<ApprovalView, "after">>(
      HTTP_METHOD_OF[action],
      path,
      body,
      ifMatch(existing?.version),
    );
    if (reply.isHeld) return waiting(step, reply.body.id, reply.body.after);
    if (kind === "app_connection" && action !== "delete") live.set(foldedName(step.name), reply.body);
    return { result: "done", ...idsOf(step, { ...reply.body }) };
  }

  for (const step of steps) {
    const hasFailed = ["failed", "not tried"].includes(outcomes.at(-1)?.result ?? "");
    outcomes.push(hasFailed ? { result: "not tried" } : await take(step).catch(failure));
  }
  return outcomes;
}

/** Undefined when the service takes no such batch: it is of an earlier version, or the batch is too large for one request. */
async function asBatch(api: AdminClient, steps: Step[]): Promise<Outcome[] | undefined> {
  const changes = steps.map(({ action, kind, existing, body, connections }) => ({
    action,
    resource: kind,
    id: existing?.id,
    version: existing?.version,
    body,
    app_connections: connections,
  }));
  try {
    const { id, changes: held = [] } = (await api.call<ApprovalView>("POST", "/batches", { changes })).body;
    const created = held.filter(({ before }) => !before);
    return steps.map((step) =>
      waiting(step, id, step.action === "create" ? created.shift()?.after : undefined),
    );
  } catch (error) {
    const index = /^changes\[(\d+)\]/.exec((error as Error).message)?.[1];
    if (error instanceof ApiError && index === undefined && [400, 404, 413, 503].includes(error.status)) {
      printWarning("The service cannot take these changes as one batch, so each waits for its own approval.");
      return undefined;
    }
    return steps.map((_step, at) => (at === Number(index ?? 0) ? failure(error) : { result: "not tried" }));
  }
}

/** It never waits, so it must not ride in a batch that does. */
function onlyDisables({ kind, changes }: Step): boolean {
  return kind === "method" && changes.join() === "disabled: false -> true";
}

/** One outcome for each step. Under dual control, all that must wait is asked for as one batch. */
export async function carryOut(api: AdminClient, { steps, connections }: Plan): Promise<Outcome[]> {
  const pending = steps.length > 0 ? await ownPendingRequests(api) : [];
  const inTurn = (some: Step[]): Promise<Outcome[]> => oneByOne(api, some, connections, pending);
  const held = steps.filter((step) => !onlyDisables(step));
  if (held.length < 2 || !(await api.get("/settings")).dual_control) return inTurn(steps);

  // These go first, so by the ids that they have: the names of their connections may be new.
  const ofUrgent = await inTurn(steps.filter(onlyDisables).map(({ connections, ...step }) => step));
  const isAskedSingly = held.some((step) => pending.some((approval) => isRequestFor(approval, step)));
  const ofHeld = ofUrgent.some(({ exitCode }) => exitCode)
    ? []
    : (!isAskedSingly && (await asBatch(api, held))) || (await inTurn(held));
  return steps.map((step) => (onlyDisables(step) ? ofUrgent : ofHeld).shift() ?? { result: "not tried" });
}
