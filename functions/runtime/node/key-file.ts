import {
  createHash,
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  type JsonWebKey,
  sign,
} from "node:crypto";
import { chown, stat } from "node:fs/promises";
import type { SigningAlgorithm, SigningKey } from "../../../shared/model/signing-key.ts";
import { ecdsaDerToJws } from "../../../shared/signing/ecdsa-signature.ts";
import { SettingError } from "../../../shared/util/errors.ts";
import type { Log } from "../../../shared/util/log.ts";
import { type Clock, isoTime } from "../../../shared/util/time.ts";
import { nextTurn } from "./next-turn.ts";
import { readTextFile, writePrivateFile } from "./private-files.ts";

interface KeyFile {
  format: 1;
  /** Private keys, oldest first. */
  keys: JsonWebKey[];
}

function generatePrivateJwk(algorithm: SigningAlgorithm): JsonWebKey {
  const { privateKey } =
    algorithm === "ES256"
      ? generateKeyPairSync("ec", { namedCurve: "P-256" })
      : generateKeyPairSync("rsa", { modulusLength: 2048 });
  return privateKey.export({ format: "jwk" });
}

const REREAD_MS = 5000;

/** The file's keys, read again every few seconds. A missing file is made, with one key of that algorithm. */
export async function keysFromFile(
  path: string,
  now: Clock,
  log: Log,
  algorithm: SigningAlgorithm = "ES256",
): Promise<() => SigningKey[] | Promise<SigningKey[]>> {
  let text = (await readTextFile(path)) ?? (await writeKeyFile(path, [generatePrivateJwk(algorithm)]));
  let keys = parseKeyFile(path, text).keys;
  let readAt = now();

  async function reread(): Promise<SigningKey[]> {
    readAt = now();
    try {
      const latest = (await readTextFile(path)) ?? "";
      if (latest !== text) keys = parseKeyFile(path, latest).keys;
      text = latest;
    } catch (error) {
      log({ event: "key_file_unreadable", time: isoTime(now()), detail: (error as SettingError).message });
    }
    return keys;
  }
  return () => (Math.abs(now() - readAt) < REREAD_MS ? keys : reread());
}

/** Adds a key, by default of the newest one's algorithm. A running server finds it by itself. */
export async function addKeyToFile(path: string, algorithm?: SigningAlgorithm): Promise<SigningKey> {
  const text = await readTextFile(path);
  if (text === undefined)
    throw new SettingError(`There is no ${path}. Pass the --data-dir that tokenferry serve uses.`);
  const { jwks, keys } = parseKeyFile(path, text);
  const added = generatePrivateJwk(algorithm ?? keys.at(-1)?.alg ?? "ES256");
  const { uid, gid } = await stat(path);
  await writeKeyFile(path, [...jwks, added]);
  // Run with sudo, this would leave a file that the service's own user cannot read.
  if (process.getuid?.() === 0) await chown(path, uid, gid);
  return toSigningKey(added);
}

async function writeKeyFile(path: string, keys: JsonWebKey[]): Promise<string> {
  const text = `${JSON.stringify({ format: 1, keys } satisfies KeyFile, null, 2)}\n`;
  await writePrivateFile(path, text);
  return text;
}

function parseKeyFile(path: string, text: string): { jwks: JsonWebKey[]; keys: SigningKey[] } {
  try {
    const { format, keys } = JSON.parse(text) as KeyFile;
    if (format === 1 && keys.length > 0) return { jwks: keys, keys: keys.map(toSigningKey) };
  } catch {
    // Reported below, without the parser's message, which would quote a private key.
  }
  throw new SettingError(
    `${path} is damaged, or was written by a newer version. Restore it, or see docs/deploy/data-recovery.md.`,
  );
}

function toSigningKey(jwk: JsonWebKey): SigningKey {
  if (jwk.kty !== "RSA" && jwk.crv !== "P-256") throw new TypeError("Neither an RSA nor a P-256 key.");
  const key = createPrivateKey({ key: jwk, format: "jwk" });
  const publicKey = createPublicKey(key);
  const alg = jwk.kty === "RSA" ? "RS256" : "ES256";
  const kid = createHash("sha256")
    .update(publicKey.export({ type: "spki", format: "der" }))
    .digest("base64url");
  return {
    kid,
    alg,
    source: "key file",
    publicJwk: { ...publicKey.export({ format: "jwk" }), kid, alg, use: "sig" },
    async sign(signingInput) {
      await nextTurn();
      // On Node 24, dsaEncoding: "ieee-p1363" takes as long again as the signature itself.
      const signature = sign("sha256", Buffer.from(signingInput), key);
      return Buffer.from(alg === "ES256" ? (ecdsaDerToJws(signature) as Uint8Array) : signature).toString(
        "base64url",
      );
    },
  };
}
