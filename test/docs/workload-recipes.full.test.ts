import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { fileWorkload, printedClaims, runFenced, serve, useWorld } from "../support/client-world.ts";
import { behindCloudflare } from "../support/cloudflare.ts";

// Needs curl, jq and the system's Python.
const world = useWorld();
const page = readFileSync("docs/log-in/without-node.md", "utf8");

it.each([
  ["sh", "sh"],
  ["python", "/usr/bin/python3"],
])(
  "the %s recipe logs in as written behind Cloudflare, and shows a refusal",
  async (language, interpreter) => {
    const recipe = page.split(`\`\`\`${language}\n`)[1].split("```")[0];
    const { url } = await serve(behindCloudflare(world.service));
    const run = ({ env }) =>
      runFenced(["-c", recipe], { ...env, TOKENFERRY_URL: url }, { command: [interpreter] });
    expect(printedClaims(await run(await fileWorkload(world))).workload.subject).toBe("job:ledger");

    const refused = await run(await fileWorkload(world, { disabled: true }));
    expect(refused.code).not.toBe(0);
    expect(refused.stderr).toContain("Login refused");
  },
);
