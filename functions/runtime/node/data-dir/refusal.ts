import { SettingError } from "../../../../shared/util/errors.ts";
import { shellQuoted } from "../../../../shared/util/text.ts";
import type { KeptFile, Part } from "./inventory.ts";
import type { Survey } from "./survey.ts";

const STORE_LOSS =
  "What it lacks stays lost, so a disabled method, a withdrawn key, a deleted admin or a retired bootstrap token may work again. Check those, or restore a backup, before others can reach the service.";

const FILE_LOSS: Record<KeptFile, string> = {
  "signing-keys.json": "Tokens of the keys that are gone stop verifying.",
  secret: "Reviewer tokens must be saved again, and console sessions end.",
  "admin-token": "That is then the bootstrap token, even if the last one was retired.",
};

/** What accepting a damaged part does, and what it costs. */
export function consequence(part: Part, { files, store }: Survey): string {
  if (part === "inventory") return "It is written anew, from the files as they are.";
  if (part === "store") {
    if (store?.files === "unmade") return `The next start makes an empty one. ${STORE_LOSS}`;
    return store?.files === "broken"
      ? `It is copied aside, and rebuilt from what can be read. ${STORE_LOSS}`
      : `It is used as it is. ${STORE_LOSS}`;
  }
  const outcome = {
    sound: "It is used as it is.",
    missing: "The next start makes a new one.",
    malformed: "Move it away first. The next start makes a new one.",
  };
  return `${outcome[files[part].is]} ${FILE_LOSS[part]}`;
}

function acceptCommand(dataDir: string, parts: Part[]): string {
  const quoted = /^[\w./:-]+$/.test(dataDir) ? dataDir : shellQuoted(dataDir);
  return `tokenferry serve --data-dir ${quoted} ${parts.map((part) => `--accept ${part}`).join(" ")}`;
}

export function refusal(dataDir: string, survey: Survey): SettingError {
  const parts = survey.damage.map(({ part }) => part);
  return new SettingError(`The data directory is not as Tokenferry left it. No file was changed.

${survey.damage.map(({ problem }) => `  ${problem}`).join("\n")}

To recover, put back what is missing or changed, or replace all of ${dataDir} with a copy that was taken while serve was stopped.
Or go on with what is there:

${parts.map((part) => `  ${part}: ${consequence(part, survey)}`).join("\n")}

For that, run this once and start again:

  ${acceptCommand(dataDir, parts)}

docs/deploy/data-recovery.md explains each way.`);
}
