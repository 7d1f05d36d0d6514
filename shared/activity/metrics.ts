import type { LogEntry } from "../util/log.ts";

export interface Measure {
  name: "login" | "upstream" | "webhook";
  /** What is counted, in the plural. */
  counted: string;
  help: string;
  /** Fields of the log entry. Each has a few fixed values, never a caller's text. */
  labels: string[];
}

/** Every metric is a count and a latency of one kind of log entry, so the platforms cannot disagree. */
const MEASURE_BY_EVENT = new Map<string, Measure>([
  ["login", { name: "login", counted: "logins", help: "Logins", labels: ["type", "outcome"] }],
  [
    "upstream_call",
    {
      name: "upstream",
      counted: "upstream_calls",
      help: "Calls to issuers, STS, clusters, DynamoDB and KMS",
      labels: ["upstream", "outcome"],
    },
  ],
  [
    "webhook",
    { name: "webhook", counted: "webhook_reviews", help: "Admission reviews", labels: ["outcome"] },
  ],
]);

export const MEASURES: Measure[] = [...MEASURE_BY_EVENT.values()];

export function measureOf({ event }: LogEntry): Measure | undefined {
  return MEASURE_BY_EVENT.get(event);
}

export function labelValue(entry: LogEntry, label: string): string {
  return String(entry[label] ?? "unknown");
}
