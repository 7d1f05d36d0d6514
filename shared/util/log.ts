import { showInvisible } from "./text.ts";

export interface LogEntry {
  event: string;
  time: string;
  [field: string]: unknown;
}

export type Log = (entry: LogEntry) => void;

/** One line of JSON in which no value can start another line or steer a terminal. */
export function formatLogLine(entry: LogEntry): string {
  return showInvisible(JSON.stringify(entry));
}
