import { createPublicKey, type JsonWebKey, verify } from "node:crypto";
import { join } from "node:path";
import { ADMIN_TOKEN_PREFIX } from "../../../../shared/admin/access/access-records.ts";
import type { SigningKey } from "../../../../shared/model/signing-key.ts";
import { sha256 } from "../../../../shared/util/digest.ts";
import { SettingError } from "../../../../shared/util/errors.ts";
import { decodeText } from "../../../../shared/util/text.ts";
import { secretIn } from "../data-dir.ts";
import { keysFromFile } from "../key-file.ts";
import { readFileIfThere } from "../private-files.ts";
import type { KeptFile } from "./inventory.ts";

export type FileState =
  | { is: "missing" | "malformed" }
  /** A key file has one fingerprint for each key, oldest first. */
  | { is: "sound"; fingerprints: string[]; isOurToken?: boolean };

export async function readKeptFile(dataDir: string, name: KeptFile): Promise<FileState> {
  const path = join(dataDir, name);
  const bytes = await readFileIfThere(path);
  if (!bytes) return { is: "missing" };
  if (name === "signing-keys.json") return readKeys(path);
  const secret = secretIn(decodeText(bytes) ?? "");
  if (!secret) return { is: "malformed" };
  return {
    is: "sound",
    fingerprints: [await sha256(secret)],
    isOurToken: secret.startsWith(ADMIN_TOKEN_PREFIX),
  };
}

async function readKeys(path: string): Promise<FileState> {
  try {
    const keys = await (await keysFromFile(path, Date.now, () => undefined))();
    if ((await Promise.all(keys.map(verifiesItself))).every(Boolean))
      return { is: "sound", fingerprints: keys.map(({ kid }) => kid) };
  } catch (error) {
    if (!(error instanceof SettingError)) throw error;
  }
  return { is: "malformed" };
}

/** A key whose private half was altered still loads and signs, but nobody can verify its tokens. */
async function verifiesItself(key: SigningKey): Promise<boolean> {
  const text = "Is this key whole?";
  try {
    const publicKey = createPublicKey({ key: key.publicJwk as JsonWebKey, format: "jwk" });
    const signature = Buffer.from(await key.sign(text), "base64url");
    return verify("sha256", Buffer.from(text), { key: publicKey, dsaEncoding: "ieee-p1363" }, signature);
  } catch {
    return false;
  }
}
