import type { Command } from "../command.ts";
import { singleCommand } from "./command-group.ts";
import { toYaml } from "./document.ts";
import { readCurrent } from "./plan.ts";
import { connectionFields, methodFields, withoutDefaults } from "./step.ts";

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
