import { loginCall, type Setting, startSetting, startTokenferry } from "./contenders.ts";
import { type Call, median, sendAll } from "./load.ts";
import { residentMegabytes } from "./processes.ts";
import { atMost, type Row } from "./report.ts";

const BATCHES = 40;
const PER_BATCH = 5000;

/** Resident megabytes after each batch. */
async function samplesOf(directory: string, options = {}): Promise<number[]> {
  // ES256, because 200,000 different RS256 tokens take minutes to make.
  const setting = await startSetting(directory, "ES256");
  const server = await startTokenferry(setting, options);
  let unknownId = 1000;
  const samples: number[] = [];
  try {
    for (let batch = 0; batch < BATCHES; batch++) {
      const refused = setting.mint(PER_BATCH / 5, { ref: `refs/heads/${batch}` });
      const calls = setting.mint((PER_BATCH * 4) / 5).flatMap((token, n): Call[] =>
        n % 4 === 0
          ? [
              { ...loginCall(token, unknownId++), status: 401 },
              { ...loginCall(refused[n / 4]), status: 401 },
            ]
          : [loginCall(token)],
      );
      await sendAll(server.endpoint, calls);
      samples.push(residentMegabytes(server.pid));
    }
  } finally {
    await Promise.all([server.stop(), setting.issuer.stop()]);
  }
  return samples;
}

export async function memory({ directory }: Setting): Promise<Row[]> {
  const samples = await samplesOf(directory);
  const withDefaults = await samplesOf(directory, { nodeFlags: [] });
  const [, second, third, last] = [0, 1, 2, 3].map((quarter) =>
    median(samples.slice((quarter * BATCHES) / 4, ((quarter + 1) * BATCHES) / 4)),
  );
  const peak = Math.max(...samples);
  return [
    atMost("Peak memory over 200,000 logins, in MB", peak, 200, peak.toFixed(0)),
    {
      measure: "Memory in the second, third and last quarter, in MB",
      result: [second, third, last].map((value) => value.toFixed(0)).join(", "),
      target: "level, within 10%",
      isMet: last <= second * 1.1,
    },
    {
      measure: "Peak memory without --max-semi-space-size, in MB",
      result: Math.max(...withDefaults).toFixed(0),
    },
  ];
}
