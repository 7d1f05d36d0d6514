import { createReadStream } from "node:fs";
import { buffer } from "node:stream/consumers";
import { type Environment, variable } from "../../shared/util/environment.ts";
import { excerpt } from "../../shared/util/redaction.ts";
import { decodeText } from "../../shared/util/text.ts";
import { DIALECTS } from "../../shared/webhook/dialects.ts";
import { firstValue } from "../environment.ts";
import { misconfigured, noCredential } from "../errors.ts";
import { requireJwt } from "./jwt-text.ts";
import type { Source } from "./source.ts";

const VARIABLES = ["TOKENFERRY_TOKEN_FILE", "AZURE_FEDERATED_TOKEN_FILE"];
/** Twice a login's limit, for UTF-16. */
const MAX_BYTES = 128 * 1024;

export function tokenFileOf(env: Environment): string | undefined {
  return firstValue(env, VARIABLES);
}

/** Whether the pod webhook has set our variables. They then describe the pod, and not a job that runs in it. */
export function isSetByWebhook(env: Environment): boolean {
  const path = variable(env, "TOKENFERRY_TOKEN_FILE")?.replace(/^C:/i, "").replaceAll("\\", "/");
  return DIALECTS.some(({ mountPath, fileName }) => path === `${mountPath}/${fileName}`);
}

export const fileSource: Source = {
  signs: VARIABLES,
  open({ env, givenAudience }) {
    const path = tokenFileOf(env);
    if (!path) throw misconfigured("Set TOKENFERRY_TOKEN_FILE, or pass --token-file.");
    return () => readTokenFile(path, givenAudience);
  },
};

/** Read for each login, since the platform replaces the file before its token expires. */
export async function readTokenFile(path: string, audience?: string): Promise<string> {
  // An excerpt, in case a token was given in place of its path.
  const name = `The token file ${excerpt(path, 200)}`;
  const bytes = await buffer(createReadStream(path, { end: MAX_BYTES })).catch(
    ({ code }: NodeJS.ErrnoException) => {
      throw noCredential(code === "ENOENT" ? `${name} does not exist.` : `${name} cannot be read (${code}).`);
    },
  );
  if (bytes.length > MAX_BYTES) throw noCredential(`${name} is too large to be a token.`);
  const text = decodeText(bytes);
  if (text === undefined) throw noCredential(`${name} is neither UTF-8 nor UTF-16.`);
  return requireJwt(text, name, audience);
}
