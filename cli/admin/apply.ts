import { setFlagsFromString } from "node:v8";
import { type Actor, isSameActor } from "../../shared/admin/access/actor.ts";
import type { ApprovalView } from "../../shared/admin/approvals/approvals.ts";
import { linkProblem } from "../../shared/admin/resources/methods/links.ts";
import { defaultConnectionAudience } from "../../shared/model/audiences.ts";
import type { Connection, Method } from "../../shared/model/configuration.ts";
import { canonicalJson, type JsonObject } from "../../shared/util/json.ts";
import { counted } from "../../shared/util/text.ts";
import { type Command, CommandError, EXIT, usageError } from "../command.ts";
import type { AdminClient } from "./api-client.ts";
import { singleCommand } from "./command-group.ts";
import { foldedName, readConfigFile } from "./config-file.ts";
import { printLine, printWarning } from "./output.ts";
import { makePlan, type Plan } from "./plan.ts";
import { linkFields } from "./plan-methods.ts";
import { admitsLines, previewLines } from "./preview-lines.ts";
import { asStored, type ListedMethod, PATH_OF, type Step } from "./step.ts";

interface Outcome {
  result: "planned" | "done" | "waiting" | "failed" | "not tried";
  detail?: string;
  /** Of a record that was created, or will be once it is approved. */
  id?: number | undefined;
  client_id?: string | undefined;
}

const SIGN = { create: "+", update: "~", delete: "-" };

function titleOf({ action, kind, name }: Step): string {
  return `${SIGN[action]} ${action} ${kind.replace("_", " ")} ${name}`;
}

function admitsOf({ action, kind, after }: Step): string[] | undefined {
  return action === "create" && kind === "method" ? admitsLines(after as unknown as Method) : undefined;
}

function effectsOf(step: Step): string[] {
  const previews = (step.previews ?? []).flatMap((preview) => {
    if (step.kind !== "method")
      return [`method ${preview.method}:`, ...previewLines(preview).map((line) => `  ${line}`)];
    // A deletion is tried as a disable, whose check would only mislead here.
    return previewLines(
      step.action === "delete"
        ? { ...preview, lost: preview.lost.map(({ checks, ...item }) => item) }
        : preview,
    );
  });
  return [...(admitsOf(step) ?? []), ...previews];
}

/** Why --fail-on-lockout stops the plan, if it does. */
function lockoutIn({ steps, blindSpot }: Plan): string | undefined {
  if (blindSpot) return `--fail-on-lockout cannot tell whom this would lock out. ${blindSpot}`;
  const lost = steps
    .flatMap(({ previews = [] }) => previews)
    .reduce((sum, preview) => sum + preview.lost.length, 0);
  return lost > 0 ? `This would lock out ${counted(lost, "workload")}.` : undefined;
}

function printPlan({ steps, unchanged, warnings }: Plan): void {
  for (const warning of warnings) printWarning(warning);
  for (const step of steps) {
    printLine(titleOf(step));
    for (const line of step.changes) console.log(`    ${line}`);
    for (const line of effectsOf(step)) printLine(`    ${line}`);
    for (const warning of step.warnings) printWarning(`${step.name}: ${warning}`);
    for (const { method, warnings: gaps } of step.previews ?? [])
      for (const gap of gaps) printWarning(`${method}: ${gap}`);
  }
  const count = (action: Step["action"]): number => steps.filter((step) => step.action === action).length;
  console.log(
    steps.length === 0
      ? `No changes. ${unchanged} up to date.`
      : `Plan: ${count("create")} to create, ${count("update")} to update, ${count("delete")} to delete, ${unchanged} unchanged.`,
  );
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

/** Stops at the first failure. Under dual control a step waits, and so do those that build on it. */
async function carryOut(
  api: AdminClient,
  { steps, connections }: Plan,
): Promise<{ outcomes: Outcome[]; exitCode: number }> {
  const live = new Map(connections.map((connection) => [foldedName(connection.name), connection]));
  const pending = steps.length > 0 ? await ownPendingRequests(api) : [];
  const outcomes: Outcome[] = [];

  async function take(step: Step): Promise<Outcome> {
    const { action, kind, existing } = step;
    const asked = pending.find((approval) => isRequestFor(approval, step));
    const idsOf = (record: JsonObject | null | undefined): Pick<Outcome, "id" | "client_id"> =>
      action === "create" ? { id: Number(record?.id), client_id: String(record?.client_id) } : {};
    if (asked) return { result: "waiting", detail: `approval ${asked.id}`, ...idsOf(asked.after) };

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
    const verb = { create: "POST", update: "PATCH", delete: "DELETE" }[action];
    const reply = await api.call<Connection & Pick<ApprovalView, "after">>(
      verb,
      path,
      body,
      existing ? { "if-match": `"${existing.version}"` } : {},
    );
    if (reply.isHeld)
      return { result: "waiting", detail: `approval ${reply.body.id}`, ...idsOf(reply.body.after) };
    if (kind === "app_connection" && action !== "delete") live.set(foldedName(step.name), reply.body);
    return { result: "done", ...idsOf({ ...reply.body }) };
  }

  let exitCode: number = EXIT.ok;
  for (const step of steps) {
    try {
      outcomes.push(exitCode === EXIT.ok ? await take(step) : { result: "not tried" });
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      outcomes.push({ result: "failed", detail: error.message });
      exitCode = error.exitCode;
    }
  }
  return { outcomes, exitCode };
}

function printOutcomes(steps: Step[], outcomes: Outcome[]): void {
  for (const [index, step] of steps.entries()) {
    const { result, detail, id, client_id } = outcomes[index] as Outcome;
    if (result !== "done") printLine(`${result}: ${titleOf(step)}${detail ? `: ${detail}` : ""}`);
    if (client_id)
      printLine(
        `${step.kind.replace("_", " ")} ${step.name} ${result === "done" ? "has" : "will have"} the id ${id} and the client id ${client_id}`,
      );
  }
  const done = outcomes.filter(({ result }) => result === "done").length;
  if (steps.length > 0)
    console.log(
      done === steps.length
        ? "Applied."
        : `Applied ${done} of ${steps.length}. It is safe to run this again.`,
    );
}

export const apply: Command = singleCommand(
  "apply",
  {
    summary: `Makes app connections and methods match a YAML or JSON file (-f, or - for stdin), by name.
An entry with a new name, and a record's id and client id as export prints them, renames that record.
It validates everything and prints the plan first, with the workloads that each change would lock out.
--fail-on-lockout then changes nothing, and exits with 1. --prune deletes what the file's lists leave out.`,
    options: { file: "FILE" },
    switches: ["dry-run", "prune", "fail-on-lockout"],
    async run({ api, options, switches, show }) {
      if (!options.file) throw usageError("Name the file with -f FILE.");
      // V8 would let its young generation grow by 128 MB for a large file, which small CI runners lack.
      setFlagsFromString("--semi-space-growth-factor=1");
      const plan = await makePlan(api, await readConfigFile(options.file), switches.has("prune"));
      if (!switches.has("json")) printPlan(plan);
      const isDry = switches.has("dry-run");
      const lockout = switches.has("fail-on-lockout") && lockoutIn(plan);
      const { outcomes, exitCode } =
        isDry || lockout
          ? { outcomes: plan.steps.map((): Outcome => ({ result: "planned" })), exitCode: EXIT.ok }
          : await carryOut(api, plan);

      // Without the bodies, which may hold a reviewer token.
      const steps = plan.steps.map((step, index) => {
        const { action, kind, name, changes, warnings, previews } = step;
        return {
          action,
          kind,
          name,
          changes,
          warnings,
          admits: admitsOf(step),
          previews,
          ...outcomes[index],
        };
      });
      show({ steps, unchanged: plan.unchanged, warnings: plan.warnings }, () => {
        if (lockout) return;
        if (isDry) console.log("A dry run: nothing was changed.");
        else printOutcomes(plan.steps, outcomes);
      });
      if (lockout) throw new CommandError(`${lockout} Nothing was changed.`);
      return exitCode;
    },
  },
  "tokenferry apply -f tokenferry.yaml --dry-run",
);
