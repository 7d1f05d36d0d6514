import { writeFile } from "node:fs/promises";
import { clusterJwks } from "../../shared/jwt/cluster-jwks.ts";
import type { TrustedKey } from "../../shared/jwt/key-set.ts";
import { keysFromPem } from "../../shared/jwt/pem-keys.ts";
import { PemError } from "../../shared/util/pem.ts";
import { type Command, CommandError, EXIT, readArguments, usageError } from "../command.ts";
import { inputName, readInput } from "../input.ts";

const HELP = `Turns a cluster's service account keys into a JWKS, with the kid that Kubernetes puts in its tokens.

Usage: tokenferry jwks --public-keys FILE [--public-keys FILE ...] [--output-file FILE]

  --public-keys FILE  PEM with one or more RSA or EC public keys or certificates; - is stdin
  --output-file FILE  Where to write the JWKS (default: stdout)

Example:
  tokenferry jwks --public-keys sa.pub --public-keys sa-next.pub --output-file jwks.json`;

const FLAGS = {
  "public-keys": { type: "string", multiple: true },
  "output-file": { type: "string" },
} as const;

export const run: Command = async (args) => {
  const { values } = readArguments(args, FLAGS, HELP);
  const { "public-keys": files = [], "output-file": output } = values;
  if (files.length === 0) throw usageError("--public-keys is required. See --help.");

  const keys: TrustedKey[] = [];
  for (const file of new Set(files)) keys.push(...(await keysInFile(file)));
  const text = `${JSON.stringify(await clusterJwks(keys), null, 2)}\n`;
  if (output === undefined || output === "-") process.stdout.write(text);
  else {
    await writeFile(output, text).catch(({ code }: NodeJS.ErrnoException) => {
      throw new CommandError(`${output} cannot be written (${code}).`);
    });
  }
  return EXIT.ok;
};

async function keysInFile(file: string): Promise<TrustedKey[]> {
  try {
    return await keysFromPem(await readInput(file));
  } catch (error) {
    throw error instanceof PemError ? usageError(`${inputName(file)} ${error.message}`) : error;
  }
}
