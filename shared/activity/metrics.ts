import type { LogEntry } from "../util/log.ts";

export interface Measure {
  /** Of the log entries that it measures. */
  event: string;
  name: "login" | "upstream" | "webhook";
  /** What is counted, in the plural. */
  counted: string;
  help: string;
  /** Fields of the log entry. Each has a few fixed values, never a caller's text. */
  labels: string[];
}

/** Every metric is a count and a latency of one kind of log entry, so the platforms cannot disagree. */
export const MEASURES: Measure[] = [
  { event: "login", name: "login", counted: "logins", help: "Logins", labels: ["type", "outcome"] },
  {
    event: "upstream_call",
    name: "upstream",
    counted: "upstream_calls",
    help: "Calls to issuers, STS, clusters, DynamoDB and KMS",
    labels: ["upstream", "outcome"],
  },
  {
    event: "webhook",
    name: "webhook",
    counted: "webhook_reviews",
    help: "Admission reviews",
    labels: ["outcome"],
  },
];

export function measureOf({ event }: LogEntry): Measure | undefined {
  return MEASURES.find((measure) => measure.event === event);
}

export function labelValue(entry: LogEntry, label: string): string {
  return String(entry[label] ?? "unknown");
}
