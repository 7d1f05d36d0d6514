import { nearestName } from "../../shared/util/nearest.ts";
import { type Command, EXIT, HelpRequest, readArguments, usageError } from "../command.ts";
import { type AdminClient, API_FLAGS, API_HELP, adminClient } from "./api-client.ts";
import { printJson } from "./output.ts";

export interface Invocation {
  /** Made on first use, so that a local command needs no URL or token. */
  readonly api: AdminClient;
  argument: string;
  /** Of an action that takes several. */
  allArguments: string[];
  /** By their names with underscores, as the API has them. */
  options: Record<string, string | undefined>;
  switches: Set<string>;
  /** Each value of the action's `moreFlags` that were given, by the flag. */
  more: Map<string, string[]>;
  /** Prints the value as JSON for --json, and otherwise for people. */
  show<Value>(value: Value, forPeople: (value: Value) => void): void;
}

export interface Action {
  summary: string;
  /** The name of its argument, if it takes one. With "..." at the end, it takes several. */
  argument?: string;
  /** Flags with a value, each with a word for that value. */
  options?: Record<string, string>;
  switches?: string[];
  /** Flags with a value that the usage line leaves to the summary. They can be repeated. */
  moreFlags?: string[];
  /** May return an exit code. */
  run(invocation: Invocation): Promise<number | undefined> | Promise<void>;
}

function usageOf(name: string, { argument, options = {}, switches = [] }: Action): string {
  const flags = [
    ...Object.entries(options).map(([flag, value]) => `[--${flag} ${value}]`),
    ...switches.map((flag) => `[--${flag}]`),
  ];
  return ["tokenferry", name, argument, ...flags].filter(Boolean).join(" ");
}

function helpFor(actions: [name: string, Action][], example: string): string {
  const entries = actions.map(
    ([name, action]) => `  ${usageOf(name, action)}\n      ${action.summary.replaceAll("\n", "\n      ")}`,
  );
  return `Usage:\n${entries.join("\n")}\n\n${API_HELP}\n\nExample:\n  ${example}`;
}

async function perform(action: Action, args: string[], help: string): Promise<number> {
  const flags = Object.fromEntries([
    ...Object.keys(action.options ?? {}).map((name) => [
      name,
      { type: "string", ...(name === "file" && { short: "f" }) },
    ]),
    ...(action.switches ?? []).map((name) => [name, { type: "boolean" }]),
    ...(action.moreFlags ?? []).map((name) => [name, { type: "string", multiple: true }]),
  ]) as Record<string, { type: "string" | "boolean" }>;
  const { values, positionals } = readArguments(
    args,
    { ...flags, ...API_FLAGS },
    help,
    action.argument?.endsWith("...") ? Infinity : action.argument ? 1 : 0,
  );
  const [argument = ""] = positionals;
  if (action.argument && !action.argument.startsWith("[") && argument === "")
    throw usageError(`${action.argument.replace("...", "")} is missing. See --help.`);

  const given = values as Record<string, string | string[] | boolean | undefined>;
  let api: AdminClient | undefined;
  const exitCode = await action.run({
    get api() {
      api ??= adminClient(values.url);
      return api;
    },
    argument,
    allArguments: positionals,
    options: Object.fromEntries(
      Object.keys(action.options ?? {}).map((name) => [
        name.replaceAll("-", "_"),
        given[name] as string | undefined,
      ]),
    ),
    switches: new Set(Object.keys(given).filter((name) => given[name] === true)),
    more: new Map(
      Object.entries(given).filter((entry): entry is [string, string[]] => Array.isArray(entry[1])),
    ),
    show: (value, forPeople) => (values.json ? printJson(value) : forPeople(value)),
  });
  return exitCode ?? EXIT.ok;
}

export function singleCommand(name: string, action: Action, example: string): Command {
  return (args) => perform(action, args, helpFor([[name, action]], example));
}

/** `tokenferry <name> <action>`. With no action, the first one runs. */
export function commandGroup(name: string, actions: Record<string, Action>, example: string): Command {
  const names = Object.keys(actions);
  const help = helpFor(
    Object.entries(actions).map(([verb, action]) => [`${name} ${verb}`, action]),
    example,
  );
  return (args) => {
    const [first] = args;
    if (first === "help") throw new HelpRequest(help);
    const isNamed = first !== undefined && !first.startsWith("-");
    const verb = isNamed ? first : (names[0] ?? "");
    const action = Object.hasOwn(actions, verb) ? actions[verb] : undefined;
    if (action) return perform(action, isNamed ? args.slice(1) : args, help);
    const nearest = nearestName(verb, names);
    throw usageError(
      nearest
        ? `Did you mean "tokenferry ${name} ${nearest}"?`
        : `tokenferry ${name} takes one of: ${names.join(", ")}.`,
    );
  };
}
