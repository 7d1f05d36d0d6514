import { setFlagsFromString } from "node:v8";
import type { Method } from "../../shared/model/configuration.ts";
import { counted } from "../../shared/util/text.ts";
import { type Command, CommandError, usageError } from "../command.ts";
import { carryOut, type Outcome } from "./carry-out.ts";
import { singleCommand } from "./command-group.ts";
import { readConfigFile } from "./config-file.ts";
import { printLine, printWarning } from "./output.ts";
import { makePlan, type Plan } from "./plan.ts";
import { admitsLines, previewLines } from "./preview-lines.ts";
import type { Step } from "./step.ts";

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
  const approvals = new Set(outcomes.flatMap(({ approval_id }) => approval_id ?? []));
  if (approvals.size > 0)
    console.log(
      `The rest waits for another admin, who runs: tokenferry approvals approve ${[...approvals].join(" ")}`,
    );
}

export const apply: Command = singleCommand(
  "apply",
  {
    summary: `Makes app connections and methods match a YAML or JSON file (-f, or - for stdin), by name.
An entry with a new name, and a record's id and client id as export prints them, renames that record.
It validates everything and prints the plan first, with the workloads that each change would lock out.
--fail-on-lockout then changes nothing, and exits with 1. --prune deletes what the file's lists leave out.
Under dual control, all of its changes wait for one approval.`,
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
      const outcomes =
        isDry || lockout ? plan.steps.map((): Outcome => ({ result: "planned" })) : await carryOut(api, plan);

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
          exitCode: undefined,
        };
      });
      show({ steps, unchanged: plan.unchanged, warnings: plan.warnings }, () => {
        if (lockout) return;
        if (isDry) console.log("A dry run: nothing was changed.");
        else printOutcomes(plan.steps, outcomes);
      });
      if (lockout) throw new CommandError(`${lockout} Nothing was changed.`);
      return outcomes.find(({ exitCode }) => exitCode)?.exitCode;
    },
  },
  "tokenferry apply -f tokenferry.yaml --dry-run",
);
