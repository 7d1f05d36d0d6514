import { ADMIN_TOKEN_PREFIX } from "../../../shared/admin/access/access-records.ts";
import { isIssuedToken } from "../../../shared/admin/access/issued-token-records.ts";
import type { Store } from "../../../shared/store/store.ts";
import { asSettingError } from "./backends.ts";
import { surveyDataDir } from "./data-dir/survey.ts";
import { dataFiles, keptSecret, secretIn } from "./data-dir.ts";
import { readTextFile } from "./private-files.ts";

export interface BootstrapToken {
  value: string | undefined;
  isNew: boolean;
  notices: string[];
}

const IGNORED =
  "TOKENFERRY_ADMIN_TOKEN is a token that Tokenferry issued, so it cannot be the bootstrap token. The setting is ignored";

/** The setting, or else the file. The commands read the same variable, so a shell may hold anyone's token in it. */
export async function bootstrapToken(
  given: string | undefined,
  store: Store,
  dataDir: string,
): Promise<BootstrapToken> {
  const path = dataFiles(dataDir).adminToken;
  if (given === undefined) return { ...(await keptSecret(path, ADMIN_TOKEN_PREFIX)), notices: [] };
  if (!(await isIssuedToken(store, given).catch(asSettingError("The store", "Start again when it answers."))))
    return { value: given, isNew: false, notices: await doubtsAbout(given, path) };

  // Since the setting was there, the start has not judged the file yet.
  const { files, damage } = await surveyDataDir(dataDir, ["admin-token"]);
  if (files["admin-token"].is === "sound" && damage.length === 0)
    return { ...(await keptSecret(path)), notices: [`${IGNORED}, and the token in ${path} is used.`] };
  const problems = damage.map(({ problem }) => problem);
  return {
    value: undefined,
    isNew: false,
    notices: [`${IGNORED}, and there is no bootstrap token.`, ...problems],
  };
}

/** A store that was replaced has no hash of the tokens it issued, and version 0.1.0 kept none of those that ended. */
async function doubtsAbout(given: string, path: string): Promise<string[]> {
  const kept = secretIn((await readTextFile(path).catch(() => undefined)) ?? "");
  if (!given.startsWith(ADMIN_TOKEN_PREFIX) || kept === undefined || kept === given) return [];
  return [
    `TOKENFERRY_ADMIN_TOKEN looks like a token that Tokenferry made, but the store does not know it and it is not the one in ${path}. It is now the bootstrap token, with full access. If it was a named admin's, unset it and restart.`,
  ];
}
