import { createHash } from "node:crypto";
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ClassicLevel } from "classic-level";
import { createLocalJWKSet, exportJWK, generateKeyPair, jwtVerify, SignJWT } from "jose";
import { afterAll, expect } from "vitest";
import { addKeyToFile } from "../../../../../functions/runtime/node/key-file.ts";
import { MARK_KEY } from "../../../../../functions/runtime/node/level/receipt.ts";
import { startServer } from "../../../../../functions/runtime/node/server.ts";
import { SettingError } from "../../../../../shared/util/errors.ts";
import { decodeText } from "../../../../../shared/util/text.ts";
import { createClient } from "../../../../support/client.ts";

export const ISSUER = "https://id.example.com";
const IDP = "https://idp.example.com";
const idpKeys = await generateKeyPair("ES256");

const root = mkdtempSync(join(tmpdir(), "tokenferry-test-"));
afterAll(() => rmSync(root, { recursive: true, force: true }));

/** Unlike `scratchDir`, it lasts until the end of the test file. */
export function newDir() {
  return mkdtempSync(join(root, "data-"));
}

export function copyOf(dataDir: string) {
  const copy = newDir();
  cpSync(dataDir, copy, { recursive: true });
  return copy;
}

/** Every file and folder, with a hash of each file. */
export function snapshot(dataDir: string) {
  const hash = (path: string) =>
    statSync(path).isFile() ? createHash("sha256").update(readFileSync(path)).digest("hex") : "folder";
  const names = readdirSync(dataDir, { recursive: true }).sort();
  return Object.fromEntries(names.map((name) => [name, hash(join(dataDir, name))]));
}

export function storeFile(dataDir: string, pattern: RegExp) {
  const names = readdirSync(join(dataDir, "store")).sort();
  return join(
    dataDir,
    "store",
    names.findLast((name) => pattern.test(name)),
  );
}

/** Starts the real server on a directory, runs `work`, and stops it. */
export async function withServer(dataDir: string, work = async (server) => server, options = {}) {
  const entries = [];
  const log = (entry) => entries.push(entry);
  const server = await startServer({ port: 0, dataDir, issuer: ISSUER, log, ...options });
  try {
    return await work({ ...server, entries, client: createClient({ ...server, logs: () => entries }) });
  } finally {
    await server.stop();
  }
}

/** The message of a start that must be refused, with every file left as it was. */
export async function refusalOf(dataDir: string, options = {}) {
  const before = snapshot(dataDir);
  const error = await withServer(dataDir, undefined, options).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(SettingError);
  expect(snapshot(dataDir)).toEqual(before);
  return error.message;
}

export async function createMethod(client, config = {}) {
  return client.createMethod("oidc_generic", {
    expected_issuer: IDP,
    expected_audience: ISSUER,
    jwks: { keys: [await exportJWK(idpKeys.publicKey)] },
    allowed_subjects: ["job"],
    ...config,
  });
}

export async function logIn(client, method_id = 1) {
  const oidc_token = await new SignJWT({ iss: IDP, aud: ISSUER, sub: "job", jti: crypto.randomUUID() })
    .setProtectedHeader({ alg: "ES256" })
    .setExpirationTime("1h")
    .sign(idpKeys.privateKey);
  return client.login({ method_id, oidc_token });
}

/** All that a directory's server has acknowledged and still shows. Method 1 must log in, and its token verify. */
export function stateOf(dataDir: string, options = {}) {
  async function observe({ client, adminToken }) {
    const jwks = (await client.send("/.well-known/jwks.json")).body;
    await jwtVerify((await logIn(client)).body.cv_jwt, createLocalJWKSet(jwks));
    const connections = (await client.admin("GET", "/app-connections?limit=1000")).body.items;
    // One by one too: a lookup goes through filters that a listing passes by.
    const found = await Promise.all(
      connections.map(({ id }) => client.admin("GET", `/app-connections/${id}`)),
    );
    return {
      adminToken,
      jwks,
      secret: decodeText(readFileSync(join(dataDir, "secret"))).trim(),
      connections,
      found: found.map(({ status }) => status),
      audit: (await client.admin("GET", "/audit?limit=1000")).body.items,
    };
  }
  return withServer(dataDir, observe, options);
}

/**
 * A stopped directory with two signing keys, and a store with tables and a log of more than one block.
 * `earlier` is a copy from before the second key and the last writes.
 */
export async function createUsedDir() {
  const dataDir = newDir();
  async function write({ client }, count: number) {
    for (let n = 0; n < count; n++) await client.createConnection({ description: "text ".repeat(190) });
  }
  await withServer(dataDir, async (server) => {
    await createMethod(server.client);
    await write(server, 6);
  });
  const earlier = copyOf(dataDir);
  await addKeyToFile(join(dataDir, "signing-keys.json"), "RS256");
  await withServer(dataDir, (server) => write(server, 12));
  return { dataDir, earlier };
}

/** The same content as the first release stored it: no inventory, receipt or marks. Half is in a table. */
export async function withoutMarks(dataDir: string) {
  const [source, copy] = [copyOf(dataDir), copyOf(dataDir)];
  for (const name of ["store", "store-receipt", "inventory"]) rmSync(join(copy, name), { recursive: true });
  const from = new ClassicLevel(join(source, "store"));
  const entries = (await from.iterator().all()).filter(([key]) => key !== MARK_KEY);
  await from.close();
  for (const half of [0, 1]) {
    const to = new ClassicLevel(join(copy, "store"));
    for (const [key, value] of entries.filter((_entry, index) => index % 2 === half))
      await to.put(key, value);
    await to.close();
  }
  return copy;
}

/** Where each of a log's records and fragments ends. */
export function recordEnds(log: Buffer) {
  const ends = [];
  for (let at = 0; at + 7 <= log.length; ) {
    at += 7 + log.readUInt16LE(at + 4);
    ends.push(at);
    if (32_768 - (at % 32_768) < 7) at += 32_768 - (at % 32_768);
  }
  return ends;
}
