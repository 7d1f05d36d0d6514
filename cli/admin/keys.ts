import { DEFAULT_DATA_DIR, dataFiles } from "../../functions/runtime/node/data-dir.ts";
import { addKeyToFile } from "../../functions/runtime/node/key-file.ts";
import type { KeyReport } from "../../shared/admin/resources/signing-keys.ts";
import { type Command, readAlgorithm } from "../command.ts";
import { change } from "./collection-actions.ts";
import { commandGroup } from "./command-group.ts";
import { printLine, printTable, printWarning } from "./output.ts";

export const keys: Command = commandGroup(
  "keys",
  {
    list: {
      summary: "Shows each signing key's state, and warns of any that fails or is held back.",
      async run({ api, show }) {
        // A server of an earlier version sends no warnings.
        const { items, warnings = [] } = await api.get<Pick<KeyReport, "items"> & Partial<KeyReport>>(
          "/keys",
        );
        show(items, () =>
          printTable(items, {
            KID: (key) => key.kid,
            ALG: (key) => key.alg,
            STATE: (key) => key.state,
            UNTIL: (key) => key.signs_from ?? key.retires_at,
            SOURCE: (key) => key.source,
          }),
        );
        for (const warning of warnings) printWarning(warning);
      },
    },
    rotate: {
      summary:
        "Adds a key to the key file of tokenferry serve, on this machine. With KMS, add a key to the deployment instead.",
      options: { "data-dir": "DIR", algorithm: "ES256|RS256" },
      async run({ options: { data_dir = DEFAULT_DATA_DIR, algorithm }, show }) {
        const { kid, alg } = await addKeyToFile(dataFiles(data_dir).signingKeys, readAlgorithm(algorithm));
        show({ kid, alg }, () =>
          printLine(
            `Added ${kid} (${alg}). The server publishes it with its next login or JWKS request, and signs with it 10 minutes later. If other servers share its table, copy the key file to each: the wait starts when all have it.`,
          ),
        );
      },
    },
    withdraw: {
      summary:
        "Stops signing with a compromised key and publishing it, for good. Its tokens stop verifying.\nPut -- before a kid that starts with a hyphen.",
      argument: "KID",
      run: (call) => change(call, "POST", `/keys/${encodeURIComponent(call.argument)}/withdraw`),
    },
  },
  "tokenferry keys rotate --data-dir /var/lib/tokenferry",
);
