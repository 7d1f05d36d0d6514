/** One line for each different violation, behind its check's name. */
export function violationsOf({ violations }): string[] {
  const lines = Object.entries(violations).flatMap(([check, found]) =>
    found.map((line) => `${check}: ${line}`),
  );
  return [...new Set(lines)];
}

function verdictOf({ violations }) {
  const failed = Object.keys(violations).filter((check) => violations[check].length > 0);
  return failed.length === 0 ? "pass" : `FAIL: ${failed.join(", ")}`;
}

const seconds = (ms: number) => `${(ms / 1000).toFixed(1)} s`;
const milliseconds = (ms: number) => `${Math.round(ms)} ms`;
const megabytes = (mb: number) => `${Math.max(0, Math.round(mb))} MB`;

export const UPSTREAM_COLUMNS = {
  Upstream: ({ upstream }) => upstream,
  Fault: ({ fault }) => fault,
  Requests: ({ requests }) => requests,
  Tokens: ({ tokens }) => tokens,
  "503s": ({ outages }) => outages,
  "Longest reply": ({ longestMs }) => seconds(longestMs),
  Recovery: ({ recoveryMs }) => seconds(recoveryMs),
  "Bystanders, ms": ({ latency }) =>
    `${latency.healthy.median.toFixed(1)} → ${latency.faulty.median.toFixed(1)}`,
  Checks: verdictOf,
};

export const KILL_COLUMNS = {
  Store: ({ store }) => store,
  Kills: ({ kills }) => kills,
  Acknowledged: ({ acknowledged }) => acknowledged.length,
  "Cut short": ({ cut }) => cut,
  Checks: verdictOf,
};

export const HOLD_COLUMNS = {
  Routes: ({ label, routes }) => `${label} (${routes})`,
  Requests: ({ requests }) => requests,
  "Longest hold, CPU": ({ worst }) => milliseconds(worst?.cpuMs),
  "By the clock": ({ wallMs }) => milliseconds(wallMs),
  "Its request": ({ worst }) =>
    worst && `\`${worst.route.replace("/workload-identity", "")}\`: ${worst.input}`,
  Checks: verdictOf,
};

export const MEMORY_COLUMNS = {
  Read: ({ label }) => label,
  "Embedded store": ({ growth }) => megabytes(growth.embedded),
  DynamoDB: ({ growth }) => megabytes(growth.DynamoDB),
  Checks: verdictOf,
};

export const OVERLOAD_COLUMNS = {
  Flood: ({ label }) => label,
  Sent: ({ sent }) => sent,
  Shed: ({ shed }) => shed,
  Memory: ({ growth }) => megabytes(growth),
  "Slowest bystander": ({ slowestMs }) => milliseconds(slowestMs),
  Checks: verdictOf,
};

/** Prints a Markdown table's head, and returns how to print each row as its result comes in. */
export function startTable(columns) {
  const names = Object.keys(columns);
  const print = (cells) => console.log(`| ${cells.join(" | ")} |`);
  console.log();
  print(names);
  console.log(`|${"---|".repeat(names.length)}`);
  return (result) => print(Object.values(columns).map((cellOf) => cellOf(result)));
}
