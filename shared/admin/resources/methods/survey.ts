import type { Roster } from "../../../activity/roster.ts";
import { type Connection, METHODS, type Method } from "../../../model/configuration.ts";
import type { Services } from "../../../services.ts";
import { scanInBatches } from "../../../store/record-io.ts";
import { type Health, healthOf, type Linked } from "../../activity/health.ts";

export type Surveyed<More> = Linked & Pick<Method, "name"> & Health & More;

/**
 * Every method in short, with its health, for counts and sorting. `pick` leaves a method out, or says what more to
 * keep of it: a record can be 1 MiB, so the records themselves are not kept.
 */
export async function surveyMethods<More extends object>(
  services: Services,
  connections: Map<number, Pick<Connection, "disabled">>,
  pick: (method: Method) => Promise<More | undefined>,
  onRoster?: (roster: Roster) => void,
): Promise<Surveyed<More>[]> {
  const rows: (Linked & Pick<Method, "name"> & More)[] = [];
  for await (const batch of scanInBatches(services.store, METHODS)) {
    for (const method of batch) {
      const more = await pick(method);
      const { id, name, disabled, app_connection_id, other_app_connection_ids } = method;
      if (more) rows.push({ id, name, disabled, app_connection_id, other_app_connection_ids, ...more });
    }
  }
  const health = await healthOf(services, rows, connections, onRoster);
  return rows.map((row, index) => Object.assign(row, health[index]));
}
