import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { withDeadline } from "../../../shared/util/deadline.ts";

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

it("leaves no timer behind when the work throws at once", async () => {
  const failure = new Error("at once");
  const work = () => {
    throw failure;
  };
  await expect(withDeadline(1000, work)).rejects.toBe(failure);
  expect(vi.getTimerCount()).toBe(0);
});
