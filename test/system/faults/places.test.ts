import { Hono } from "hono";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { errorReply, OVERLOADED } from "../../../functions/http/app.ts";
import { readText } from "../../../functions/http/body.ts";
import { inLaneOf, placeOf } from "../../../functions/http/place.ts";
import { createHttpServer } from "../../../functions/runtime/node/http-server.ts";
import { listen } from "../../../functions/runtime/node/listen.ts";
import { Pool } from "../../../functions/runtime/node/pool.ts";
import { answerRequests } from "../../../functions/runtime/node/request-listener.ts";
import { shedLog } from "../../../functions/runtime/node/shed-log.ts";
import { abandonAfter } from "../../../shared/util/deadline.ts";
import { openConnection, requestText, wholeRequest } from "./raw-http.ts";

const KIB = 1024;
const MIB = 1024 * KIB;
const eventually = (check) => vi.waitFor(check, { timeout: 20_000, interval: 5 });

describe("a pool", () => {
  function fill(pool: Pool, name: string) {
    let count = 0;
    while (count < 10_000 && pool.enter(name, 8 * KIB)) count++;
    return count;
  }

  it("gives one lane half of what is free, and each lane 16 places even when it is full", () => {
    const pool = new Pool();
    const taken = Array.from({ length: 12 }, (_, n) => fill(pool, `lane ${n}`));
    expect(taken).toEqual([2048, 1024, 512, 256, 128, 64, 32, 16, 16, 16, 16, 16]);
  });

  it("drops the oldest transfers when they pass 64 MiB, and counts none that has ended", () => {
    const pool = new Pool();
    const dropped = [];
    const [a, b, c, d] = [..."abcd"].map((name) => ({ drop: () => dropped.push(name) }));
    for (const transfer of [a, b, c]) pool.noteTransfer(transfer, 20 * MIB);
    pool.endTransfer(b);
    pool.noteTransfer(d, 24 * MIB);
    expect(dropped).toEqual([]);
    pool.noteTransfer(a, 21 * MIB);
    expect(dropped).toEqual(["a"]);
  });
});

it("shedding is logged at once, and then once a second, with counts that add up", () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const entries = [];
  const note = shedLog({ log: (entry) => entries.push(entry), now: Date.now });
  for (let n = 0; n < 2500; n++) {
    note("logins_full", "method 7");
    vi.advanceTimersByTime(1);
  }
  vi.advanceTimersByTime(60_000);
  expect(entries.map(({ count }) => count)).toEqual([1, 999, 1000, 500]);
  expect(entries[1]).toMatchObject({ event: "overloaded", reason: "logins_full", lane: "method 7" });
});

describe("a request's place", () => {
  /** The real listener, over routes whose work ends when the test calls one of `running`. */
  async function startListener() {
    const running = [];
    const entries = [];
    const work = () => new Promise((end) => running.push(() => end(new Response("done"))));
    const app = new Hono().onError((_error, c) => errorReply(c, OVERLOADED));
    app.post("/body", (c) => readText(c, 4 * MIB).then(work));
    app.post("/late", async (c) => {
      await readText(c, 4 * MIB);
      return abandonAfter(
        1,
        () => new Error("late"),
        () => placeOf(c).keepFor(work()),
      );
    });
    app.get("/check", (c) => placeOf(c).checkInTurn(work));
    app.all("/admin/:id", (c) =>
      inLaneOf(c, { kind: "admin", id: c.req.param("id"), permissions: ["write"] }, work),
    );
    app.get("/large", (c) => c.text("a".repeat(40 * MIB)));
    app.get("/now", (c) => c.text("now"));

    const server = createHttpServer(undefined);
    answerRequests(server, () => app, { log: (entry) => entries.push(entry), now: Date.now });
    const seen = { requests: 0, closed: 0 };
    server.on("request", (_incoming, outgoing) => {
      seen.requests++;
      outgoing.on("close", () => seen.closed++);
    });
    const url = `http://127.0.0.1:${await listen(server, "127.0.0.1", 0)}`;
    onTestFinished(() => server.close().closeAllConnections());
    const send = (text: string, count = 1) =>
      Promise.all(Array.from({ length: count }, () => openConnection({ url }, text)));
    const statusOf = async (text: string) => (await (await send(text))[0].replied).status;
    /** Whatever had come before has been acted on. */
    const settle = () => statusOf(requestText("GET", "/now"));
    return { running, entries, seen, send, statusOf, settle };
  }

  it.each([
    ["a hang-up", "/body"],
    ["a deadline", "/late"],
  ])("outlasts %s until its work has ended, and is then given back", async (_cause, path) => {
    const { running, entries, seen, send, statusOf } = await startListener();
    // Four of these fill a lane.
    const request = wholeRequest("POST", path, {}, " ".repeat(4 * MIB));
    const connections = await send(request, 4);
    await eventually(() => expect(running).toHaveLength(4));
    if (path === "/body") for (const { socket } of connections) socket.destroy();
    await eventually(() => expect(seen.closed).toBe(4));

    expect(await statusOf(request)).toBe(503);
    expect(entries).toMatchObject([{ reason: "strangers_full", lane: "large bodies" }]);
    for (const end of running.splice(0)) end();
    await send(request, 4);
    await eventually(() => expect(running).toHaveLength(4));
  });

  it("in the line for credential checks is kept in order, and given up on a hang-up", async () => {
    const { running, seen, send, settle } = await startListener();
    const request = requestText("GET", "/check");
    await send(request, 64);
    await eventually(() => expect(running).toHaveLength(64));
    const waiting = [];
    for (let n = 0; n < 3; n++) {
      waiting.push(...(await send(request)));
      await eventually(() => expect(seen.requests).toBe(65 + n));
    }
    waiting[0].socket.destroy();
    await eventually(() => expect(seen.closed).toBe(1));

    running[0]();
    await settle();
    expect(running).toHaveLength(65);
    running[64]();
    expect((await waiting[1].replied).status).toBe(200);
    expect(waiting[2].status).toBeUndefined();
  });

  it("waits behind 16 reads of the same caller, unless it is a change", async () => {
    const { running, seen, send, settle } = await startListener();
    await send(requestText("GET", "/admin/1"), 20);
    await eventually(() => expect(seen.requests).toBe(20));
    await settle();
    expect(running).toHaveLength(16);
    await send(wholeRequest("PATCH", "/admin/1"));
    await send(requestText("GET", "/admin/2"));
    await eventually(() => expect(running).toHaveLength(18));
  });

  it("behind another on its connection waits for that one's reply, and leaves the line with the connection", async () => {
    const { running, entries, seen, send, settle } = await startListener();
    for (const round of [1, 2]) {
      const [{ socket }] = await send(requestText("GET", "/check").repeat(900));
      await eventually(() => expect(seen.requests).toBeGreaterThanOrEqual(900 * round));
      await settle();
      expect(running).toHaveLength(1);
      running.pop()();
      await eventually(() => expect(running).toHaveLength(1));
      const { closed } = seen;
      socket.destroy();
      await eventually(() => expect(seen.closed).toBeGreaterThan(closed));
      running.pop()();
    }
    expect(entries).toEqual([]);
  });

  it("is dropped when its reply is the oldest of too many that nobody reads", async () => {
    const { entries, seen, send } = await startListener();
    for (let n = 1; n <= 2; n++) {
      const [{ socket }] = await send("");
      socket.pause().write(requestText("GET", "/large"));
      await eventually(() => expect(seen.requests).toBe(n));
    }
    await eventually(() => expect(seen.closed).toBe(1));
    expect(entries).toMatchObject([{ reason: "unread_reply", count: 1 }]);
  });
});
