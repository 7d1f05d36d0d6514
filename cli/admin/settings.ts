import { SSO_LISTS } from "../../shared/admin/access/access-records.ts";
import { isObject, type JsonObject, withoutUndefined } from "../../shared/util/json.ts";
import { type Command, usageError } from "../command.ts";
import { readInput } from "../input.ts";
import { change } from "./collection-actions.ts";
import { commandGroup, type Invocation, singleCommand } from "./command-group.ts";
import { readDocument } from "./document.ts";
import { printRecord } from "./output.ts";

/** A flag `--sso-x` is the field `sso.x`. */
async function patchOf({
  options: { file, sso: isOn, sso_client_secret_file, ...flags },
}: Invocation): Promise<JsonObject> {
  const fromFile = file === undefined ? {} : (await readDocument(file)).value;
  if (!isObject(fromFile)) throw usageError("--file must hold the settings to change, as YAML or JSON.");
  const patch = { ...fromFile };
  const sso: JsonObject = {};
  for (const [name, value] of Object.entries(withoutUndefined(flags))) {
    if (!name.startsWith("sso_")) patch[name] = value;
    else if (value === "") sso[name.slice(4)] = null;
    else sso[name.slice(4)] = name.endsWith("_groups") ? String(value).split(",") : value;
  }
  if (sso_client_secret_file !== undefined) sso.client_secret = await readInput(sso_client_secret_file);
  const hasSsoFlags = Object.keys(sso).length > 0;
  if (isOn === undefined)
    return hasSsoFlags ? { ...patch, sso: { ...(patch.sso as JsonObject), ...sso } } : patch;
  if (isOn !== "off" || hasSsoFlags) throw usageError("--sso takes only off, and then no other --sso- flag.");
  return { ...patch, sso: null };
}

export const settings: Command = commandGroup(
  "settings",
  {
    get: {
      summary: "Shows the settings.",
      run: async ({ api, show }) => show(await api.get("/settings"), printRecord),
    },
    update: {
      summary: `Changes those that are given, as flags or in a YAML or JSON file (-f). An empty --sso- flag removes its value.
A group with a comma in its name must come from the file.`,
      options: {
        file: "FILE",
        "dual-control": "true|false",
        "bootstrap-token-retired": "true|false",
        "workload-retention-days": "N",
        "require-sso": "true|false",
        sso: "off",
        "sso-issuer": "URL",
        "sso-client-id": "ID",
        "sso-client-secret-file": "FILE",
        "sso-scopes": "A,B",
        "sso-groups-claim": "CLAIM",
        "sso-domain": "DOMAIN",
        ...Object.fromEntries(SSO_LISTS.map((list) => [`sso-${list.replace("_", "-")}`, "A,B"])),
      },
      run: async (call) => change(call, "PATCH", "/settings", await patchOf(call)),
    },
  },
  "tokenferry settings update --dual-control true",
);

export const whoami: Command = singleCommand(
  "whoami",
  {
    summary: "Shows who the admin token stands for, and what it may do.",
    run: async ({ api, show }) => show(await api.get("/whoami"), printRecord),
  },
  "tokenferry whoami",
);
