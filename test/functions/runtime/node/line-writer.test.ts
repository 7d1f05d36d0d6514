import * as fc from "fast-check";
import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { LineWriter, MAX_WAITING_CHARACTERS } from "../../../../functions/runtime/node/line-writer.ts";

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

/** A stand-in for a file or pipe, which takes `room` bytes and then fails with `code`. */
function createWriter() {
  const sink = { room: 0, code: "ENOSPC", text: "", causes: [] };
  const writer = new LineWriter({
    write(bytes) {
      if (sink.room === 0) throw Object.assign(new Error(), { code: sink.code });
      const taken = bytes.subarray(0, sink.room);
      sink.room -= taken.length;
      sink.text += taken;
      return taken.length;
    },
    describeLoss: (lines) => `lost ${lines}.`,
    onFirstLoss: (cause) => sink.causes.push(cause),
  });
  return { sink, writer };
}

it("resumes by itself on a fresh line, and says how many were lost", () => {
  const { sink, writer } = createWriter();
  sink.room = 6;
  for (const line of ["one", "two", "three", "four"]) {
    writer.add(line);
    vi.advanceTimersByTime(5);
  }
  sink.room = 99;
  vi.advanceTimersByTime(1000);
  expect([sink.text, sink.causes]).toEqual(["one\ntw\nlost 3.\n", ["ENOSPC"]]);
});

it("holds a bounded amount for a reader that has stalled, and delivers that whole", () => {
  const { sink, writer } = createWriter();
  sink.code = "EAGAIN";
  const line = "x".repeat(1023);
  for (let n = 1; n <= 20_000; n++) {
    writer.add(line);
    if (n % 100 === 0) vi.advanceTimersByTime(100);
  }
  sink.room = Number.MAX_SAFE_INTEGER;
  vi.advanceTimersByTime(1000);
  const delivered = sink.text.split("\n").filter((each) => each === line).length;
  expect(delivered).toBe(100 + MAX_WAITING_CHARACTERS / 1024);
  expect(sink.text).toContain(`\nlost ${20_000 - delivered}.\n`);
});

it("delivers or counts each line exactly once, however the output fails", async () => {
  const step = fc.record({ room: fc.nat(25), code: fc.constantFrom("EAGAIN", "EFBIG"), lines: fc.nat(3) });
  await fc.assert(
    fc.property(fc.array(step), (steps) => {
      const { sink, writer } = createWriter();
      let added = 0;
      for (const { lines, ...state } of [...steps, { room: 1e6, lines: 1 }]) {
        Object.assign(sink, state);
        for (let n = 0; n < lines; n++) writer.add(`line ${added++}.`);
        vi.advanceTimersByTime(1000);
      }
      const numbers = (name) =>
        Array.from(sink.text.matchAll(new RegExp(`^${name} (\\d+)\\.$`, "gm")), ([, n]) => Number(n));
      const delivered = numbers("line");
      expect(delivered).toEqual([...new Set(delivered)].sort((a, b) => a - b));
      expect(numbers("lost").reduce((sum, count) => sum + count, delivered.length)).toBe(added);
    }),
    { numRuns: 100 },
  );
});
