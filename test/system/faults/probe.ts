// Loaded into the server's process, with --import and --expose-gc. It answers the run's questions over IPC.

const TICK_MS = 1;
const MEMORY_PAUSE_MS = 10;

function clocks() {
  const { user, system } = process.threadCpuUsage();
  return { cpuMs: (user + system) / 1000, wallMs: performance.now() };
}

/** After a collection, so that garbage does not count. Buffers are freed by the one after that. */
function liveBytes() {
  gc();
  gc();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

let last = clocks();
let longest = { cpuMs: 0, wallMs: 0 };
let memory: { before: number; most: number; sampledAt: number } | undefined;

/** A timer runs once in each turn of the event loop, so the time between two is how long nothing else could run. */
function tick() {
  const now = clocks();
  for (const clock of ["cpuMs", "wallMs"])
    longest[clock] = Math.max(longest[clock], now[clock] - last[clock]);
  last = now;
  if (!memory || now.wallMs - memory.sampledAt < MEMORY_PAUSE_MS) return;
  memory.most = Math.max(memory.most, liveBytes());
  memory.sampledAt = performance.now();
}
setInterval(tick, TICK_MS).unref();

const ANSWERS = {
  /** The longest since this was last asked. */
  hold() {
    tick();
    const found = longest;
    longest = { cpuMs: 0, wallMs: 0 };
    return found;
  },
  liveMb: () => liveBytes() / 1e6,
  watchMemory() {
    const before = liveBytes();
    memory = { before, most: before, sampledAt: 0 };
  },
  /** The most that memory has grown by since `watchMemory`, in MB. */
  memoryGrowth() {
    const { before, most } = memory;
    memory = undefined;
    return (Math.max(most, liveBytes()) - before) / 1e6;
  },
  /** For the test that shows that a hold is seen. */
  spin(milliseconds: number) {
    for (const end = clocks().cpuMs + milliseconds; clocks().cpuMs < end; );
  },
};

process.on("message", ({ question, argument }) => process.send({ answer: ANSWERS[question](argument) }));
