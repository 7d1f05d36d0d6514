/**
 * Runs `work`, and returns its result with the longest stretch of CPU time, in ms, in which this thread let nothing
 * else run. CPU time, because a busy machine stretches the clock's.
 */
export async function withLongestStall(work) {
  const cpuMs = () => {
    const { user, system } = process.threadCpuUsage();
    return (user + system) / 1000;
  };
  let last = cpuMs();
  let stall = 0;
  const note = () => {
    stall = Math.max(stall, cpuMs() - last);
    last = cpuMs();
  };
  const timer = setInterval(note, 1);
  const result = await work().finally(() => clearInterval(timer));
  note();
  return { result, stall };
}
