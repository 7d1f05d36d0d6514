import { readFileSync } from "node:fs";
import { beforeAll, expect, it, vi } from "vitest";
import { COMMANDS } from "../../cli/commands.ts";
import { allPages, codeFiles, parsePage } from "./pages.ts";

const PAGES = allPages();

// Each command stops where it would read its arguments, and tells what it accepts. So none of them does anything.
vi.mock("../../cli/command.ts", async (original) => ({
  ...(await original()),
  readArguments(_args, options, help, maxPositionals = 0) {
    const flags = Object.entries(options).flatMap(([name, { short }]) => [`--${name}`, short && `-${short}`]);
    throw { flags: [...flags, "--help"], help, maxPositionals };
  },
}));

/** Flags of other programs that the manual names without their program. */
const FOREIGN_FLAGS = {
  aws: ["--profile"],
  gcloud: ["--service-account"],
  helm: ["--set-file", "--take-ownership", "--server-side"],
  kubectl: ["--exec-arg"],
  "kube-apiserver": [
    "--authentication-config",
    "--oidc-",
    "--oidc-signing-algs",
    "--service-account-issuer",
    "--service-account-key-file",
    "--service-account-signing-key-file",
  ],
  "kube-controller-manager": ["--service-account-private-key-file"],
  node: ["--max-semi-space-size"],
  "npm run faults": ["--only", "--fault", "--seed"],
};

const FLAG = /(?<=^|[\s[(])--?[a-z][\w-]*/g;
const CALL = /(?<=^|[\s('"])tokenferry +([a-z][^\n|;&)`#]*)/gm;
/** "tokenferry" as the name of a namespace, a release or the like. */
const NAME_NOT_CALL =
  /(-n|--namespace|--table|namespace|helm install|generic|set-credentials|policy write) +tokenferry\b/g;

/** What each command and subcommand accepts, by its words, such as "methods list". */
const accepted = new Map();

beforeAll(async () => {
  for (const [name, { load }] of Object.entries(COMMANDS)) {
    const { run } = await load();
    const ask = async (...args: string[]) => {
      try {
        await run(args);
      } catch (answer) {
        return answer;
      }
    };
    const whole = await ask("--help");
    expect(whole, `${name} must read its arguments first`).toHaveProperty("help");
    const usages = whole.help.matchAll(
      new RegExp(`^(?:Usage:)? +tokenferry ${name} ([a-z][a-z|-]*)(?= |$)`, "gm"),
    );
    const verbs = [...usages].flatMap(([, names]) => names.split("|"));
    accepted.set(name, { ...whole, verbs });
    for (const verb of verbs) accepted.set(`${name} ${verb}`, await ask(verb));
  }
});

/** The commands in a piece of code, each without the word "tokenferry" and without what it hands to another program. */
function callsIn(code: string): string[] {
  const lines = code.replaceAll("\\\n", " ").replace(NAME_NOT_CALL, "");
  return [...lines.matchAll(CALL)].map(([, call]) => call.split(/ --(?: |$)/)[0].trim());
}

function faultIn(call: string): string | undefined {
  const [name, second = ""] = call.split(/\s+/);
  const command = accepted.get(name);
  if (!command) return `no command ${name}`;
  const isWord = /^[a-z]/.test(second);
  const own = isWord && command.verbs.length > 0 ? accepted.get(`${name} ${second}`) : command;
  if (!own || (isWord && own === command && own.maxPositionals === 0)) return `no command ${name} ${second}`;
  const unknown = call.match(FLAG)?.find((flag) => !own.flags.includes(flag));
  return unknown && `no flag ${unknown} in: ${call}`;
}

function faultsOn({ path, all }): string[] {
  const spans = all("codespan").map(({ text }) => text);
  const blocks = all("code").filter(({ lang }) => lang !== "text");
  // Prose leaves the program's name out, as in `admins suspend` or `apply --dry-run`.
  const shortened = spans.filter((text) => /^[\w-]+ /.test(text) && accepted.has(text.split(" ")[0]));
  const calls = [...[...spans, ...blocks.map(({ text }) => text)].flatMap(callsIn), ...shortened];
  const known = [...[...accepted.values()].map(({ flags }) => flags), ...Object.values(FOREIGN_FLAGS)].flat();
  const bareFlags = spans.filter((text) => text.startsWith("--")).flatMap((text) => text.match(FLAG) ?? []);
  return [
    ...calls.flatMap((call) => faultIn(call) ?? []),
    ...bareFlags.filter((flag) => !known.includes(flag)).map((flag) => `no flag ${flag}`),
  ].map((fault) => `${path}: ${fault}`);
}

it("every command and flag that the manual names exists", () => {
  expect(PAGES.flatMap(faultsOn)).toEqual([]);
});

it.each([
  ["`tokenferry tokens`", "no command tokens"],
  ["`tokenferry methods show ci`", "no command methods show"],
  ["`tokenferry k8s manifest`", "no command k8s manifest"],
  ["`tokenferry token now`", "no command token now"],
  ["`admins ban`", "no command admins ban"],
  ["`apply --force`", "no flag --force in: apply --force"],
  ["| Flag |\n|---|\n| `--colour WHEN` |", "no flag --colour"],
  ["```sh\nA=$(tokenferry methods get ci \\\n--prune)\n```", "no flag --prune in: methods get ci  --prune"],
  ["```yaml\n- run: tokenferry exec -x -- ls -l\n```", "no flag -x in: exec -x"],
])("the mistake in %j is found", (text, fault) => {
  expect(faultsOn(parsePage("page.md", text))).toEqual([`page.md: ${fault}`]);
});

it("the manual shows every command", () => {
  const text = PAGES.map(({ text }) => text).join();
  expect(Object.keys(COMMANDS).filter((name) => !text.includes(`tokenferry ${name}`))).toEqual([]);
});

it("every npm script that the manual names exists", () => {
  const { scripts } = JSON.parse(readFileSync("package.json", "utf8"));
  const named = PAGES.flatMap(({ text }) => text.match(/(?<=npm run )[\w:]+/g) ?? []);
  expect(named).toContain("test:full");
  expect(named.filter((name) => !(name in scripts))).toEqual([]);
});

it("every TOKENFERRY_ variable that the manual names is in the code", () => {
  const namesIn = (text: string) => text.match(/\bTOKENFERRY_[A-Z_]+/g) ?? [];
  const inCode = new Set(codeFiles().flatMap(({ text }) => namesIn(text)));
  const named = PAGES.flatMap(({ text }) => namesIn(text));
  expect(named).toContain("TOKENFERRY_URL");
  expect(named.filter((name) => !inCode.has(name))).toEqual([]);
});
