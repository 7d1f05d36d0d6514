import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { signedIn } from "../test/support/console.ts";
import {
  ADMIN_TOKEN,
  AUDIENCE,
  loginCall,
  type Setting,
  startSetting,
  startTokenferry,
} from "./contenders.ts";
import { sendAll } from "./load.ts";
import { atMost, type Row } from "./report.ts";

const METHODS = 10_000;
/** The first method has as many as one can. The others share the rest. */
const WORKLOADS = 100_000;
const OF_THE_FIRST = 1000;
const TRIES = 3;

/** Each method's rules differ, or what is worked out from them would be cached after the first. */
function configOf({ issuer }: Setting, id: number) {
  const subject =
    id % 4 === 0 ? { allowed_subjects: [`repo:acme/app-${id}:.+`] } : { subject: `repo:acme/app-${id}:*` };
  return {
    expected_issuer: issuer.issuer,
    expected_audience: AUDIENCE,
    ...subject,
    custom_claim_rules: { repository: "acme/*" },
  };
}

/** As many claims as GitHub's token has, and as long. */
const CLAIMS = Object.fromEntries(
  Array.from({ length: 24 }, (_, n) => [`claim_number_${n}`, `acme/ledger/a-value-of-${n}`]),
);

async function fill(setting: Setting, endpoint) {
  const loginOf = (id: number, sub: string) => loginCall(setting.mint(1, { ...CLAIMS, sub })[0], id);
  for (let start = 0; start < WORKLOADS; start += 5000) {
    const calls = Array.from({ length: 5000 }, (_, offset) => {
      const n = start + offset;
      const id = n < OF_THE_FIRST ? 1 : 2 + (n % (METHODS - 1));
      return loginOf(id, `repo:acme/app-${id}:ref:refs/heads/branch-${n}`);
    });
    // An instance stores five refusals a second.
    const refused = Array.from({ length: 200 }, (_, n) => ({
      ...loginOf(1 + ((start + n * 37) % METHODS), "repo:acme/other"),
      status: 401,
    }));
    await sendAll(endpoint, [...calls, ...refused]);
  }
}

const PAGES = [
  "",
  "/expiring",
  "/methods",
  "/methods?sort=-workloads&cursor=9000",
  "/methods?health=failing",
  "/methods?too_wide=true",
  "/methods?q=nothing",
  "/methods/new",
  "/methods/new/github",
  ...["", "/edit", "/tighten", "/block", "/dry-run"].map((end) => `/methods/1${end}`),
  "/workloads",
  "/workloads?method_id=1",
  "/workloads?q=branch-99999",
  "/workloads?q=nothing",
  "/blocks",
  "/refusals",
  "/connections",
  "/connections/1",
  "/connections/1/setup?for=aws",
  "/approvals",
  "/audit",
  "/admins",
  "/keys",
];

const LISTS = [
  "/methods",
  "/methods?limit=1000",
  "/methods?health=disabled",
  "/methods?unused_since=2020-01-01",
  "/methods?too_wide=true",
  "/workloads",
  "/workloads?limit=1000",
  "/workloads?limit=1000&cursor=5000.",
  "/workloads?q=nothing",
  "/workloads?seen_since=2099-01-01",
  "/refusals?all=true",
  "/blocks",
  "/audit",
];

/** The slowest of all tries, the very first included. */
async function slowest(
  measure: string,
  paths: string[],
  get: (path: string) => Promise<{ status: number }>,
): Promise<Row> {
  let worst = { path: "", ms: 0 };
  for (let round = 0; round < TRIES; round++) {
    for (const path of paths) {
      const startedAt = performance.now();
      const { status } = await get(path);
      const ms = performance.now() - startedAt;
      if (status !== 200) throw new Error(`${path} answered ${status}.`);
      if (process.env.BENCH_EACH) console.error(`${ms.toFixed(0).padStart(6)} ms  ${path}`);
      if (ms > worst.ms) worst = { path, ms };
    }
  }
  return atMost(measure, worst.ms, 1000, `${worst.ms.toFixed(0)} (${worst.path || "the overview"})`);
}

const REPORT_MEMORY =
  'data:text/javascript,process.on("exit",()=>console.error(process.resourceUsage().maxRSS))';

function runCommand(url: string, ...args: string[]) {
  const startedAt = performance.now();
  const { status, stdout, stderr } = spawnSync(
    process.execPath,
    ["--import", REPORT_MEMORY, resolve("dist/node/cli/main.js"), ...args],
    {
      env: { TOKENFERRY_URL: url, TOKENFERRY_ADMIN_TOKEN: ADMIN_TOKEN },
      encoding: "utf8",
      maxBuffer: 2 ** 28,
    },
  );
  if (status !== 0) throw new Error(`${args[0]} ended with ${status}: ${stderr}`);
  return {
    stdout,
    seconds: (performance.now() - startedAt) / 1000,
    megabytes: (Number(stderr) * 1024) / 1e6,
  };
}

export async function admin({ directory }: Setting): Promise<Row[]> {
  // ES256, because 100,000 different RS256 tokens take minutes to make.
  const setting = await startSetting(directory, "ES256");
  const server = await startTokenferry(setting, { methods: METHODS, configOf });
  const { origin: url } = new URL(server.endpoint.url);
  try {
    await fill(setting, server.endpoint);
    const visitor = await signedIn({ issuer: url, adminToken: ADMIN_TOKEN });
    const pages = await slowest(
      "Slowest console page with 10,000 methods and 100,000 workloads, in ms",
      PAGES,
      visitor.get,
    );
    const { text } = await visitor.get("");
    if (!text.includes("10,000 methods, and 100,000 workloads"))
      throw new Error(`The inventory is not whole: ${/\d.* methods.*/.exec(text)}`);
    const lists = await slowest("Slowest list of the API, in ms", LISTS, async (path) => {
      const reply = await fetch(`${url}/workload-identity${path}`, {
        headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
      });
      await reply.text();
      return reply;
    });

    const file = join(directory, "methods.yaml");
    writeFileSync(file, runCommand(url, "export").stdout);
    const runs = Array.from({ length: TRIES }, () => runCommand(url, "apply", "-f", file));
    if (!runs.every(({ stdout }) => stdout === `No changes. ${METHODS + 1} up to date.\n`))
      throw new Error(runs[0].stdout);
    const [seconds, megabytes] = ["seconds", "megabytes"].map((figure) =>
      Math.max(...runs.map((run) => run[figure])),
    );
    return [
      pages,
      lists,
      atMost("An apply of 10,000 methods that changes nothing, in s", seconds, 5, seconds.toFixed(1)),
      atMost("Its peak memory, in MB", megabytes, 250, megabytes.toFixed(0)),
    ];
  } finally {
    await Promise.all([server.stop(), setting.issuer.stop()]);
  }
}
