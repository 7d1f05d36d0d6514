import type { ChainState } from "../../shared/admin/changes/audit-chain.ts";
import { hashOfEntry } from "../../shared/admin/changes/audit-records.ts";
import { isObject, JsonError, type JsonObject, parseJson } from "../../shared/util/json.ts";
import { CommandError, EXIT, usageError } from "../command.ts";
import { inputName, readInput } from "../input.ts";
import type { AdminClient } from "./api-client.ts";
import type { Action } from "./command-group.ts";
import { printLine } from "./output.ts";

// Every hash is worked out here, so the verdict does not rest on the service's word.

/** What is kept of an entry: a trail can be far larger than memory. */
interface Link {
  id: number;
  hash: unknown;
  previous_hash: unknown;
  isIntact: boolean;
}

interface Fault {
  /** Null when it cannot be told which. */
  entry: number | null;
  problem: string;
}

/** An entry's records are as deep as a request's body may be. */
const MAX_DEPTH = 64;

async function linkOf(entry: JsonObject): Promise<Link> {
  const { id, hash, previous_hash } = entry;
  return { id: Number(id), hash, previous_hash, isIntact: hash === (await hashOfEntry(entry)) };
}

/** Oldest first, as the service says that they should end. */
async function readStore(api: AdminClient): Promise<{ links: Link[]; end: ChainState }> {
  let end: ChainState;
  // Each call links more of what an earlier release wrote.
  do end = await api.get<ChainState>("/audit/head");
  while (end.id < end.entries);
  const links: Link[] = [];
  for await (const entry of api.each("/audit", { limit: 1000 })) links.push(await linkOf(entry));
  return { links: links.reverse(), end };
}

/** Oldest first. An export has the newest first, and `tac` may have turned it round. */
async function readExport(path: string): Promise<Link[]> {
  const text = await readInput(path);
  const isList = text.trimStart().startsWith("[");
  const links: Link[] = [];
  for (const [index, line] of (isList ? [text] : text.split(/\r\n|\r|\n/)).entries()) {
    if (line.trim() === "") continue;
    const place = `${inputName(path)}${isList ? "" : `:${index + 1}`}`;
    let value: unknown;
    try {
      value = parseJson(line, MAX_DEPTH).value;
    } catch (error) {
      throw error instanceof JsonError ? new CommandError(`${place}: ${error.message}`) : error;
    }
    for (const entry of [value].flat()) {
      if (!isObject(entry) || !Number.isSafeInteger(entry.id))
        throw new CommandError(`${place}: is not an audit entry. Export them with: tokenferry audit --jsonl`);
      links.push(await linkOf(entry));
    }
  }
  if (links.length === 0) throw new CommandError(`${inputName(path)} holds no entries.`);
  const falls = links.filter((link, index) => link.id < (links[index - 1]?.id ?? 0)).length;
  return 2 * falls >= links.length - 1 ? links.reverse() : links;
}

function firstFault(links: Link[], mayStartLater: boolean): Fault | undefined {
  const firstId = (mayStartLater && links[0]?.id) || 1;
  for (const [index, { id, hash, previous_hash, isIntact }] of links.entries()) {
    const entry = firstId + index;
    if (id !== entry) {
      const isElsewhere = links.some((link) => link.id === entry);
      const hint = index === 0 ? " For an export that starts later on purpose, pass --partial." : "";
      if (id < entry) return { entry: id, problem: "is there twice, or out of order." };
      return { entry, problem: isElsewhere ? "is out of order." : `is missing.${hint}` };
    }
    if (hash === undefined)
      return { entry, problem: "has no hash. It was removed, or an earlier release made this export." };
    if (!isIntact) return { entry, problem: "has been changed: its hash is not that of its content." };
    const isLinked =
      index > 0 ? previous_hash === links[index - 1]?.hash : entry > 1 || previous_hash === null;
    if (!isLinked)
      return {
        entry,
        problem: "does not follow the entry before it. One of the two has been replaced, hash and all.",
      };
  }
  return undefined;
}

function endFault(links: Link[], { id, hash }: ChainState): Fault | undefined {
  if (links.length < id)
    return { entry: links.length + 1, problem: "is missing: the trail has been cut short." };
  if ((links[id - 1]?.hash ?? null) !== hash)
    return { entry: id, problem: "has been replaced, hash and all." };
  return undefined;
}

function headFault(links: Link[], head: string | undefined): Fault | undefined {
  if (head === undefined || links.some(({ hash }) => hash === head)) return undefined;
  const problem = `No entry has the hash given in --head. The trail ends at entry ${links.at(-1)?.id ?? 0}, and has been cut short or rewritten, or is another store's.`;
  return { entry: null, problem };
}

export const verify: Action = {
  summary: `Checks the hash chain of the store, or of an export (-f), and names the first bad entry.
--head is an entry's hash that you kept elsewhere, as from the log. Only that exposes a trail that was rewritten whole.
--partial accepts an export that does not start at entry 1.`,
  options: { file: "FILE", head: "HASH" },
  switches: ["partial"],
  async run(call) {
    const { file } = call.options;
    const head = call.options.head?.trim().toLowerCase();
    if (head !== undefined && !/^[0-9a-f]{64}$/.test(head))
      throw usageError("--head must be an entry's hash: 64 hexadecimal digits.");
    const { links, end } = file === undefined ? await readStore(call.api) : { links: await readExport(file) };
    const fault =
      firstFault(links, !end && call.switches.has("partial")) ??
      (end && endFault(links, end)) ??
      headFault(links, head);
    const last = links.at(-1);
    const verdict = fault
      ? { ok: false, first_bad_entry: fault.entry, problem: fault.problem }
      : { ok: true, entries: links.length, head: last?.hash ?? null };
    call.show(verdict, () => {
      if (fault)
        return printLine(
          `NOT intact. ${fault.entry === null ? "" : `Entry ${fault.entry} `}${fault.problem}`,
        );
      printLine(`Intact: ${links.length === 1 ? "1 entry" : `${links.length} entries`}.`);
      if (last) printLine(`The last is entry ${last.id}, with the hash ${last.hash}`);
      const pinned = links.find(({ hash }) => hash === head);
      if (pinned) printLine(`--head vouches for all up to entry ${pinned.id}.`);
    });
    return fault ? EXIT.failure : EXIT.ok;
  },
};
