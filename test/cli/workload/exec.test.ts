import { decodeJwt } from "jose";
import { expect, it, vi } from "vitest";
import { fileWith, fileWorkload, runFenced, spawnFenced, useWorld } from "../../support/client-world.ts";

const world = useWorld();
const node = (script: string, ...args: string[]) => [
  "exec",
  "--",
  process.execPath,
  fileWith(script, "script.cjs"),
  ...args,
];

it("gives the command the token, its arguments and stdin, and passes on its exit code", async () => {
  const { method, env } = await fileWorkload(world);
  const script = `console.log(JSON.stringify([process.env.TOKENFERRY_TOKEN, process.argv.slice(2), require("fs").readFileSync(0, "utf8")]));
    process.exitCode = 42;`;
  const args = ["--help", "--", "a b", "$HOME"];
  const { code, stdout } = await runFenced(node(script, ...args), env, { input: "piped" });
  const [token, ...rest] = JSON.parse(stdout);
  expect(decodeJwt(token).method_id).toBe(method.id);
  expect([code, ...rest]).toEqual([42, args, "piped"]);
});

it.each(["SIGTERM", "SIGINT", "SIGHUP", "SIGUSR1"])(
  "passes on %s, and waits for the command",
  async (signal) => {
    const script = `process.on("${signal}", () => process.exit(7)); setTimeout(() => {}, 50000); console.log("ready");`;
    const { child, output, ended } = spawnFenced(node(script), (await fileWorkload(world)).env);
    await vi.waitFor(() => expect(output.stdout).toBe("ready\n"), { timeout: 30_000 });
    child.kill(signal);
    expect(await ended).toMatchObject({ code: 7, stderr: "" });
  },
);

it("ends as a shell does when the command is killed, missing or not executable", async () => {
  const { env } = await fileWorkload(world);
  expect((await runFenced(node('process.kill(process.pid, "SIGKILL")'), env)).code).toBe(137);
  expect((await runFenced(["exec", "--", `${fileWith("")}-missing`], env)).code).toBe(127);
  expect((await runFenced(["exec", "--", fileWith("")], env)).code).toBe(126);
});

it("runs nothing after a refusal, or without the two dashes", async () => {
  const { env } = await fileWorkload(world, { disabled: true });
  expect(await runFenced(node('console.log("ran")'), env)).toMatchObject({ code: 3, stdout: "" });
  expect(await runFenced(["exec", "echo", "ran"], env)).toMatchObject({ code: 2, stdout: "" });
});
