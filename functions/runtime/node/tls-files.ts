import { createPrivateKey, X509Certificate } from "node:crypto";
import { readFile } from "node:fs/promises";
import { createSecureContext } from "node:tls";
import { SettingError } from "../../../shared/util/errors.ts";
import { decodeText } from "../../../shared/util/text.ts";

export interface TlsFiles {
  certFile: string;
  keyFile: string;
}

export interface TlsPair {
  cert: string;
  key: string;
}

/** Throws a SettingError unless the two files are a certificate and its key. */
export async function readTlsPair({ certFile, keyFile }: TlsFiles): Promise<TlsPair> {
  const pair = { cert: await readPem(certFile), key: await readPem(keyFile) };
  const certificate = orExplain(
    () => new X509Certificate(pair.cert),
    `${certFile} is not a PEM certificate.`,
  );
  const key = orExplain(
    () => createPrivateKey(pair.key),
    `${keyFile} is not an unencrypted PEM private key.`,
  );
  if (!certificate.checkPrivateKey(key)) throw new SettingError(`${keyFile} is not the key of ${certFile}.`);
  orExplain(() => createSecureContext(pair), `${certFile} has a damaged chain, or a key too weak for TLS.`);
  return pair;
}

async function readPem(path: string): Promise<string> {
  const bytes = await readFile(path).catch(({ code }: NodeJS.ErrnoException) => {
    throw new SettingError(`${path} cannot be read (${code}).`);
  });
  return decodeText(bytes) ?? "";
}

function orExplain<Result>(parse: () => Result, problem: string): Result {
  try {
    return parse();
  } catch {
    throw new SettingError(problem);
  }
}

export interface TlsWatcher {
  onChange(pair: TlsPair): void;
  /** Once for each problem. The pair before it stays in use. */
  onProblem(problem: string): void;
}

/** Polls, because the kubelet swaps a symbolic link above the files, which a watch on them misses. Returns how to stop. */
export function watchTlsPair(
  files: TlsFiles,
  inUse: TlsPair,
  intervalMs: number,
  { onChange, onProblem }: TlsWatcher,
): () => void {
  let current = inUse;
  let reported: string | undefined;
  async function look(): Promise<void> {
    try {
      const pair = await readTlsPair(files);
      if (pair.cert !== current.cert || pair.key !== current.key) onChange(pair);
      current = pair;
      reported = undefined;
    } catch (error) {
      const { message } = error as Error;
      if (message !== reported) onProblem(message);
      reported = message;
    }
  }
  const timer = setInterval(look, intervalMs);
  return () => clearInterval(timer);
}
