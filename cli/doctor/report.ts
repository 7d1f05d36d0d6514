import { excerpt } from "../../shared/util/redaction.ts";
import { counted } from "../../shared/util/text.ts";
import { printJson, printLine } from "../admin/output.ts";
import { EXIT } from "../command.ts";
import { exitCodeOf, type Finding, listed, type Status } from "./finding.ts";
import { METHOD_PREFIX } from "./methods.ts";
import { ROUTE_CHECKS } from "./routes.ts";

const LABELS: Record<Status, string> = { ok: "ok", warning: "warning", failed: "FAILED", not_run: "not run" };
const INDENT = " ".repeat(9);
const MAX_TEXT_LENGTH = 2000;
/** Past this many, methods with nothing to mend would push the failures off the screen. */
const MAX_QUIET_METHODS = 20;

/** Bounded, and with no token in it. A bootstrap token has no form by which `excerpt` could know it. */
export function madeSafe(finding: Finding, adminToken = ""): Finding {
  // A shorter one is no token, and may be a common word.
  const withoutOurs = (text: string): string =>
    adminToken.length < 16 ? text : text.replaceAll(adminToken, "[token removed]");
  const safe = (text: string): string => excerpt(withoutOurs(text), MAX_TEXT_LENGTH);
  const { name, message, cure } = finding;
  return { ...finding, name: safe(name), message: safe(message), cure: cure && safe(cure) };
}

export interface Report {
  add(finding: Finding): void;
  end(all: Finding[]): void;
}

export function jsonReport(url: string): Report {
  return {
    add: () => undefined,
    end: (all) =>
      printJson({
        url,
        ok: exitCodeOf(all) === EXIT.ok,
        checks: all.map(({ name, status, message, cure }) => ({ name, status, message, cure })),
      }),
  };
}

/** Prints as the findings come. Neighbours that did not run for one reason share a line. */
export function textReport(): Report {
  let waiting: Finding[] = [];
  let quietMethods = 0;

  function print({ status, name, message, cure }: Finding): void {
    printLine(`${LABELS[status].padEnd(INDENT.length)}${name}: ${message}`);
    if (cure) printLine(`${INDENT}Cure: ${cure}`);
  }

  function flush(): void {
    const [first] = waiting;
    if (first) print({ ...first, name: namesOf(waiting) });
    waiting = [];
  }

  return {
    add(finding) {
      const isQuietMethod = finding.name.startsWith(METHOD_PREFIX) && finding.cure === null;
      if (isQuietMethod && ++quietMethods > MAX_QUIET_METHODS) return;
      const waits = finding.status === "not_run" && !isQuietMethod;
      if (!waits || finding.message !== waiting[0]?.message) flush();
      if (waits) waiting.push(finding);
      else print(finding);
    },
    end(all) {
      flush();
      printLine("");
      if (quietMethods > MAX_QUIET_METHODS)
        printLine(
          `This leaves out ${counted(quietMethods - MAX_QUIET_METHODS, "method")} with nothing to mend. --json lists all.`,
        );
      printLine(summaryOf(all));
    },
  };
}

function namesOf(findings: Finding[]): string {
  const names = findings.map(({ name }) => name);
  const routes = names.filter((name) => ROUTE_CHECKS.includes(name));
  const left = ROUTE_CHECKS.length - routes.length;
  const folded = ["every route", "the other routes"][left];
  return [...new Set(names.map((name) => (folded && routes.includes(name) ? folded : name)))].join(", ");
}

function summaryOf(all: Finding[]): string {
  const endings: Record<Status, string> = {
    failed: "failed",
    ok: "passed",
    warning: "gave a warning",
    not_run: "did not run",
  };
  const parts = Object.entries(endings).flatMap(([status, ending]) => {
    const { length } = all.filter((finding) => finding.status === status);
    return length > 0 ? [`${length.toLocaleString("en")} ${ending}`] : [];
  });
  return `Of ${counted(all.length, "check")}, ${listed(parts)}.`;
}
