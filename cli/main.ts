#!/usr/bin/env node
import { proxyVariable } from "../outbound/proxy.ts";
import { SettingError } from "../shared/util/errors.ts";
import { nearestName } from "../shared/util/nearest.ts";
import { showInvisibleInLines } from "../shared/util/text.ts";
import { VERSION } from "../shared/util/version.ts";
import { CommandError, EXIT, HelpRequest, usageError } from "./command.ts";
import { COMMANDS, COMMANDS_BY_USER } from "./commands.ts";
import { failOnLostOutput } from "./lost-output.ts";

function overview(): string {
  const width = Math.max(...Object.keys(COMMANDS).map((name) => name.length));
  const groups = Object.entries(COMMANDS_BY_USER).map(([users, commands]) => {
    const rows = Object.entries(commands).map(([name, { summary }]) => `  ${name.padEnd(width)}  ${summary}`);
    return `${users}:\n${rows.join("\n")}`;
  });
  return `Tokenferry exchanges the credential that a workload already has for a short-lived JWT.

Usage: tokenferry <command> [options]

${groups.join("\n\n")}

Every command has --help, and tokenferry --version prints the version. Example:
  tokenferry demo`;
}

async function dispatch([name, ...args]: string[]): Promise<number> {
  if (name === "help" && args[0]) return dispatch([...args, "--help"]);
  if (name === undefined || ["help", "--help", "-h"].includes(name)) throw new HelpRequest(overview());
  if (name === "--version" || name === "-v") {
    console.log(VERSION);
    return EXIT.ok;
  }
  const command = Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined;
  if (command) return (await command.load()).run(args);
  const nearest = nearestName(name, Object.keys(COMMANDS));
  throw usageError(`Unknown command. ${nearest ? `Did you mean "${nearest}"?` : "See tokenferry --help."}`);
}

function report(error: unknown): number {
  if (error instanceof HelpRequest) {
    console.log(error.message);
    return EXIT.ok;
  }
  if (!(error instanceof CommandError || error instanceof SettingError)) throw error;
  console.error(`tokenferry: ${showInvisibleInLines(error.message)}`);
  return error instanceof CommandError ? error.exitCode : EXIT.usage;
}

// Under NODE_USE_ENV_PROXY, Node's own agent would take the AWS SDK's calls for instance metadata to that proxy.
if (proxyVariable(process.env, "HTTP_PROXY")) {
  const http = process.getBuiltinModule("node:http");
  http.globalAgent = new http.Agent();
}
failOnLostOutput();
process.exitCode = await dispatch(process.argv.slice(2)).catch(report);
