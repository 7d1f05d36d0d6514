import { type Actor, isSameActor } from "../../shared/admin/access/actor.ts";
import type { ApprovalView } from "../../shared/admin/approvals/approvals.ts";
import { linkProblem } from "../../shared/admin/resources/methods/links.ts";
import { defaultConnectionAudience } from "../../shared/model/audiences.ts";
import type { Connection, Method } from "../../shared/model/configuration.ts";
import { canonicalJson, type JsonObject } from "../../shared/util/json.ts";
import { type Command, CommandError, EXIT, usageError } from "../command.ts";
import type { AdminClient } from "./api-client.ts";
import { singleCommand } from "./command-group.ts";
import { foldedName, readConfigFile } from "./config-file.ts";
import { printLine, printWarning } from "./output.ts";
import { makePlan, type Plan } from "./plan.ts";
import { asStored, linkFields } from "./plan-methods.ts";
import { type ListedMethod, PATH_OF, type Step } from "./step.ts";

interface Outcome {
  result: "planned" | "done" | "waiting" | "failed" | "not tried";
  detail?: string;
}

const SIGN = { create: "+", update: "~", delete: "-" };

function titleOf({ action, kind, name }: Step): string {
  return `${SIGN[action]} ${action} ${kind.replace("_", " ")} ${name}`;
}

function printPlan({ steps, unchanged, warnings }: Plan): void {
  for (const warning of warnings) printWarning(warning);
  for (const step of steps) {
    printLine(titleOf(step));
    for (const line of step.changes) console.log(`    ${line}`);
    for (const warning of step.warnings) printWarning(`${step.name}: ${warning}`);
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
    if (asked) return { result: "waiting", detail: `approval ${asked.id}` };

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
    const reply = await api.call<Connection>(
      verb,
      path,
      body,
      existing ? { "if-match": `"${existing.version}"` } : {},
    );
    if (reply.isHeld) return { result: "waiting", detail: `approval ${reply.body.id}` };
    if (kind === "app_connection" && action !== "delete") live.set(foldedName(step.name), reply.body);
    return { result: "done" };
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
    const { result, detail } = outcomes[index] as Outcome;
    if (result !== "done") printLine(`${result}: ${titleOf(step)}${detail ? `: ${detail}` : ""}`);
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
It validates everything and prints the plan first. --prune deletes what the file's lists leave out.`,
    options: { file: "FILE" },
    switches: ["dry-run", "prune"],
    async run({ api, options, switches, show }) {
      if (!options.file) throw usageError("Name the file with -f FILE.");
      const plan = await makePlan(api, await readConfigFile(options.file), switches.has("prune"));
      if (!switches.has("json")) printPlan(plan);
      const isDry = switches.has("dry-run");
      const { outcomes, exitCode } = isDry
        ? { outcomes: plan.steps.map((): Outcome => ({ result: "planned" })), exitCode: EXIT.ok }
        : await carryOut(api, plan);

      // Without the bodies, which may hold a reviewer token.
      const steps = plan.steps.map(({ action, kind, name, changes, warnings }, index) => ({
        action,
        kind,
        name,
        changes,
        warnings,
        ...outcomes[index],
      }));
      show({ steps, unchanged: plan.unchanged, warnings: plan.warnings }, () =>
        isDry ? console.log("A dry run: nothing was changed.") : printOutcomes(plan.steps, outcomes),
      );
      return exitCode;
    },
  },
  "tokenferry apply -f tokenferry.yaml --dry-run",
);
