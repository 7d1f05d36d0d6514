import { canonicalJson, type JsonObject } from "../../shared/util/json.ts";
import type { Command } from "../command.ts";
import { singleCommand } from "./command-group.ts";
import { toYaml } from "./document.ts";
import { readCurrent } from "./plan.ts";
import { connectionFields, methodFields } from "./step.ts";

function withoutDefaults(fields: JsonObject): JsonObject {
  const isDefault = ([name, value]: [string, unknown]): boolean =>
    [undefined, null, "", false].includes(value as null) ||
    (name === "token_ttl_seconds" && value === 3600) ||
    (name === "token_format" && value === "access_token") ||
    (name !== "scopes" && canonicalJson(value) === "[]");
  return Object.fromEntries(Object.entries(fields).filter((entry) => !isDefault(entry)));
}

export const exportConfig: Command = singleCommand(
  "export",
  {
    summary:
      "Prints app connections and methods as YAML for tokenferry apply. It has their ids and client ids, and no secrets.",
    async run({ api, show }) {
      const [connections, methods] = await readCurrent(api);
      const nameOf = new Map(connections.map(({ id, name }) => [id, name]));
      const file = {
        app_connections: connections.map((connection) =>
          withoutDefaults({
            name: connection.name,
            id: connection.id,
            client_id: connection.client_id,
            ...connectionFields(connection),
            disabled: connection.disabled,
          }),
        ),
        methods: methods.map((method) =>
          withoutDefaults({
            name: method.name,
            id: method.id,
            client_id: method.client_id,
            app_connection: nameOf.get(method.app_connection_id),
            other_app_connections: method.other_app_connection_ids?.map((id) => nameOf.get(id)),
            ...methodFields(method),
            disabled: method.disabled,
          }),
        ),
      };
      show(file, () => process.stdout.write(toYaml(file)));
    },
  },
  "tokenferry export > tokenferry.yaml",
);
