import { expect, vi } from "vitest";
import { installCommand, scratchDir, spawnCli } from "./cli.ts";
import { fence } from "./client-world.ts";

/** Runs a page's command that starts the demo. `paste` is the second terminal, which has the lines that it printed. */
export async function startDemo(command: string, ...programFolders: string[]) {
  const [cwd, temporary] = [scratchDir(), scratchDir()];
  installCommand(cwd);
  const env = { ...fence(), PATH: [cwd, ...programFolders, process.env.PATH].join(":"), TMPDIR: temporary };
  const shell = (script: string) => spawnCli([script], { command: ["sh", "-c"], cwd, env });

  const demo = shell(`exec ${command}`);
  await vi.waitFor(() => expect(demo.output.stderr).toContain("Ctrl+C"), { timeout: 30_000 });
  const exports = demo.output.stderr.match(/^ +export .*\n/gm).join("");
  return {
    demo,
    temporary,
    paste: (script: string) => shell(exports + script).ended,
    /** A further terminal, for a server that ends with the test. */
    start: (server: string) => shell(`${exports}exec ${server}`),
  };
}
