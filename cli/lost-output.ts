import { writeFileSync } from "node:fs";
import { Socket } from "node:net";
import type { Writable } from "node:stream";
import { EXIT } from "./command.ts";

/** Makes a command fail when its stdout does not take all that it printed. */
export function failOnLostOutput(): void {
  const stdout: Writable = process.stdout;
  if (!(stdout instanceof Socket)) {
    // To a file, Node writes once and ignores how much was taken, so a disk that fills half way is no error.
    stdout._write = (chunk: Buffer, _encoding, done) => {
      try {
        writeFileSync(process.stdout.fd, chunk);
      } catch (error) {
        return done(error as Error);
      }
      done();
    };
  }

  let hasFailed = false;
  stdout.on("error", ({ code }: NodeJS.ErrnoException) => {
    // A reader that has seen enough, such as `head`, is no error.
    if (code === "EPIPE" || hasFailed) return;
    hasFailed = true;
    console.error(`tokenferry: The output cannot be written (${code}), so it is incomplete.`);
  });
  // There is nowhere left to report this one.
  process.stderr.on("error", () => undefined);
  process.on("exit", () => {
    if (hasFailed) process.exitCode ||= EXIT.failure;
  });
}
