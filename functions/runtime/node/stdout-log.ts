import { writeSync } from "node:fs";
import { formatLogLine, type Log } from "../../../shared/util/log.ts";
import { isoTime } from "../../../shared/util/time.ts";
import { LineWriter } from "./line-writer.ts";

// Not through the streams: they hide a short write, and queue for a stalled pipe without end.
// Asking them for the descriptor is what makes a pipe non-blocking.
const stderr = new LineWriter({
  write: (bytes) => writeSync(process.stderr.fd, bytes),
  describeLoss: (lines) => `warning: Lines that could not be written here: ${lines}.`,
});

const stdout = new LineWriter({
  write: (bytes) => writeSync(process.stdout.fd, bytes),
  describeLoss: (lines) => formatLogLine({ event: "log_lines_lost", time: isoTime(Date.now()), lines }),
  onFirstLoss: (cause) =>
    logToStderr(
      `warning: The log cannot be written (${cause}). Its lines are dropped and counted until it can.`,
    ),
});

process.on("exit", () => {
  stdout.flush();
  stderr.flush();
});

export const logToStdout: Log = (entry) => stdout.add(formatLogLine(entry));

/** For what a server tells its operator. */
export function logToStderr(text: string): void {
  stderr.add(text);
  stderr.flush();
}
