import { CONNECTIONS, type Connection } from "../../../shared/model/configuration.ts";
import type { Services } from "../../../shared/services.ts";
import { readParts } from "../../../shared/store/record-io.ts";

export type ConnectionChoice = Pick<Connection, "id" | "name" | "disabled">;

/** Every connection, for a menu. With its scopes, one can be 40 kB. */
export function connectionChoices({ store }: Services): Promise<ConnectionChoice[]> {
  return readParts(store, CONNECTIONS, ({ id, name, disabled }) => ({ id, name, disabled }));
}
