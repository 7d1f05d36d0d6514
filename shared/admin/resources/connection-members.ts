import {
  connectionIdsOf,
  METHODS,
  type MethodOfConnection,
  methodsOfConnection,
} from "../../model/configuration.ts";
import { parseTemplate, type Template } from "../../policy/template.ts";
import { readParts, scan } from "../../store/record-io.ts";
import type { Store } from "../../store/store.ts";
import { CHARACTERS_FOR_A_CALL, MAX_READ_SINGLY } from "../collections/by-id.ts";

type Indexed = Pick<MethodOfConnection, "id" | "name" | "token_subject">;

/** A method that reaches a connection. */
export type Member = Indexed & { template: Template | undefined };

function memberFrom({ id, name, token_subject }: Indexed): Member {
  const template = token_subject === undefined ? undefined : parseTemplate(token_subject);
  return { id, name, token_subject, template };
}

/**
 * Gives a connection's methods, and keeps them. Each connection's index is a folder of its own, and so takes a
 * call. A reader that is asked about many reads the methods themselves instead, once.
 */
export function membersReader(
  store: Store,
  connectionCount: number,
): (connectionId: number) => Promise<Member[]> {
  const fromIndexes = new Map<number, Member[]>();
  let fromMethods: Map<number, Member[]> | "too large" | undefined;
  return async (id) => {
    const known = fromIndexes.get(id);
    if (known) return known;
    if (fromIndexes.size >= MAX_READ_SINGLY)
      fromMethods ??= await readAllMembers(store, connectionCount * CHARACTERS_FOR_A_CALL);
    if (fromMethods instanceof Map) return fromMethods.get(id) ?? [];
    const members = await readParts(store, methodsOfConnection(id), memberFrom);
    fromIndexes.set(id, members);
    return members;
  };
}

async function readAllMembers(
  store: Store,
  maxCharacters: number,
): Promise<Map<number, Member[]> | "too large"> {
  const members = new Map<number, Member[]>();
  let characters = 0;
  for await (const { value: method } of scan(store, METHODS, { pageSize: 1000 })) {
    characters += JSON.stringify(method).length;
    if (characters > maxCharacters) return "too large";
    const member = memberFrom(method);
    for (const id of connectionIdsOf(method)) {
      const found = members.get(id) ?? [];
      found.push(member);
      members.set(id, found);
    }
  }
  return members;
}
