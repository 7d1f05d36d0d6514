import { defaultConnectionAudience } from "../../shared/model/audiences.ts";
import type { JsonObject } from "../../shared/util/json.ts";
import { foldedName, type Wanted } from "./config-file.ts";

interface Stored {
  id: number;
  name: string;
  client_id: string;
}

/** An entry of the file, and the record that it is about. */
export interface Match<Item> {
  wanted: Wanted;
  /** Undefined when the entry is new. */
  existing: Item | undefined;
  /** The entry's fields, without ids that belong to another deployment. */
  fields: JsonObject;
}

/**
 * By name first. An entry whose name is new renames a record only if it has both its id and its client id:
 * an id alone may be another deployment's, where it meant another record.
 */
export function matchRecords<Item extends Stored>(list: Wanted[], stored: Item[]): Match<Item>[] {
  const named = new Map(stored.map((item) => [foldedName(item.name), item]));
  const byClientId = new Map<unknown, Item>(stored.map((item) => [item.client_id, item]));
  const namesInFile = new Set(list.map(({ name }) => foldedName(name)));

  return list.flatMap((wanted): Match<Item> | [] => {
    const { fields } = wanted;
    const namesake = named.get(foldedName(wanted.name));
    const owner = byClientId.get(fields.client_id);
    if (!owner)
      return { wanted, existing: namesake, fields: namesake ? fieldsFor(namesake, fields) : fields };

    const isRename = !namesake && Number(fields.id) === owner.id && !namesInFile.has(foldedName(owner.name));
    if (owner === namesake || isRename) return { wanted, existing: owner, fields };
    wanted.fault(
      "client_id",
      `belongs to ${owner.name} (id ${owner.id}). To rename that record, keep its id, and use a name that is free, in a file without its old name. For another record, remove id and client_id.`,
    );
    return [];
  });
}

/** A record that only shares the entry's name keeps its own ids. */
function fieldsFor(namesake: Stored, fields: JsonObject): JsonObject {
  const { client_id, ...withId } = fields;
  return (Number(fields.id) === namesake.id ? undefined : withoutForeignIds(fields)) ?? withId;
}

/**
 * For an exported entry whose ids cannot be had here. Undefined when its id must hold: it was chosen by hand,
 * or the audience is made from it, and would be another connection's here.
 */
export function withoutForeignIds({ id, client_id, ...fields }: JsonObject): JsonObject | undefined {
  return client_id === undefined || fields.audience === defaultConnectionAudience(id) ? undefined : fields;
}
