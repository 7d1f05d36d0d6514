import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, it } from "vitest";
import { runCli } from "../support/cli.ts";
import { openManual, succeeds } from "../system/consumers/manual.ts";

const GO_TIMEOUT_MS = 600_000;

it(
  "the module's own tests pass, against the real service and its /openapi.json",
  async () => {
    const args = ["test", "-count=1", "-v", "./..."];
    const output = await succeeds(
      runCli(args, { command: ["go"], cwd: "integrations/go", env: process.env }),
    );
    expect(output).toContain("--- PASS: TestTypesMatchOpenAPI");
    expect(output).not.toContain("--- SKIP");
  },
  GO_TIMEOUT_MS,
);

it(
  "the manual's program makes a method, and logs in by it",
  async () => {
    const manual = await openManual("log-in/go", "http");
    const [build, setUp, logIn] = manual.steps;
    writeFileSync(join(manual.cwd, "main.go"), /^```go\n(package main\n.*?)^```/ms.exec(manual.text)[1]);
    // With Go's own caches and registry.
    execFileSync("sh", ["-ec", build], { cwd: manual.cwd, env: { ...process.env, CLONE: resolve(".") } });

    const clientId = await succeeds(manual.admin(setUp));
    const job = await manual.job("ledger-ci");
    expect(await succeeds(job(logIn, { TOKENFERRY_CLIENT_ID: clientId }))).toBe(
      "Logged in with the scope read",
    );
  },
  GO_TIMEOUT_MS,
);
