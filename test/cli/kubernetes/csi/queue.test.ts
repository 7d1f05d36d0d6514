import { setImmediate } from "node:timers/promises";
import { expect, it } from "vitest";
import { MountQueue } from "../../../../cli/kubernetes/csi/queue.ts";

/** Each call has its result at once, and stays open until the test closes it. */
function setUp() {
  const [queue, started] = [new MountQueue(), []];
  function call(namespace: string, uid: string, bytes = 0) {
    const { promise: closed, resolve: close } = Promise.withResolvers();
    const caller = { pod: { namespace, uid }, closed };
    const work = () => queue.inTurnToFetch(caller, async () => void started.push(uid));
    const failure = queue
      .inTurnOfPod(caller, { bytes, hasSecrets: true }, work)
      .catch(({ status }) => status);
    return { close, failure };
  }
  return { call, started };
}

it("gives a namespace three of the node's eight turns, each until its reply is sent", async () => {
  const { call, started } = setUp();
  const calls = [..."abc"].flatMap((namespace) => [..."1234"].map((pod) => call(namespace, namespace + pod)));
  call("d", "d1");
  await setImmediate();
  expect(started.join()).toBe("a1,a2,a3,b1,b2,b3,c1,c2");
  calls[0].close();
  calls[1].close();
  await setImmediate();
  expect(started.slice(8)).toEqual(["c3", "d1"]);
});

it.each([
  [3000, 256],
  [256 * 1024, 8],
])(
  "has room for a pod's calls of %i bytes until there are %i, and still for another pod",
  async (bytes, room) => {
    const { call, started } = setUp();
    const calls = Array.from({ length: room }, () => call("a", "greedy", bytes));
    expect(await call("a", "greedy", bytes).failure).toBe("UNAVAILABLE");
    await call("a", "other", bytes).failure;
    calls.at(-1).close();
    expect(await calls.at(-1).failure).toBe("CANCELLED");

    for (const { close } of calls.toReversed()) close();
    await setImmediate();
    await call("a", "greedy", bytes).failure;
    expect(started).toEqual(["greedy", "other", "greedy"]);
  },
);
