import { generateKeyPairSync, X509Certificate } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { createCa } from "../../support/certificates.ts";
import { runCli, scratchDir } from "../../support/cli.ts";
import { pemOf, publishedJwk } from "../../support/cluster-keys.ts";

const rsa = generateKeyPairSync("rsa", { modulusLength: 2048 });
const [p256, p384, p521] = ["P-256", "P-384", "P-521"].map(
  (namedCurve) => generateKeyPairSync("ec", { namedCurve }).publicKey,
);

async function jwks(files: object, ...args: string[]) {
  const cwd = scratchDir();
  for (const [name, content] of Object.entries(files)) writeFileSync(join(cwd, name), content);
  const flags = Object.keys(files).flatMap((name) => ["--public-keys", name]);
  return { cwd, ...(await runCli(["jwks", ...flags, ...args], { cwd })) };
}

it("reads several files of several keys, in order and without repeats", async () => {
  const { pem } = await createCa();
  const { code, stdout } = await jwks({
    "sa.pub": [rsa.publicKey, p256, p384].map((key) => pemOf(key)).join("\n"),
    "more.pem": `# next year's\n${pemOf(p521)}${pemOf(rsa.publicKey, "pkcs1")}${pem}`,
  });
  expect(code).toBe(0);
  expect(JSON.parse(stdout).keys).toEqual([
    publishedJwk(rsa.publicKey, "RS256"),
    publishedJwk(p256, "ES256"),
    publishedJwk(p384, "ES384"),
    publishedJwk(p521, "ES512"),
    publishedJwk(new X509Certificate(pem).publicKey, "ES256"),
  ]);
});

it("reads a file that PowerShell saved, and writes --output-file", async () => {
  const saved = Buffer.from(`\ufeff${pemOf(p256).replaceAll("\n", "\r\n")}`, "utf16le");
  const { cwd, stdout } = await jwks({ "sa.pub": saved }, "--output-file", "jwks.json");
  expect(stdout).toBe("");
  expect(JSON.parse(readFileSync(join(cwd, "jwks.json"), "utf8"))).toEqual({
    keys: [publishedJwk(p256, "ES256")],
  });
});

it.each([
  ["holds a private key", pemOf(rsa.privateKey, "pkcs1")],
  ["is not PEM", ""],
  ["has a damaged PEM block (number 2)", pemOf(p256) + pemOf(rsa.publicKey).slice(0, 200)],
  ["has a block (number 1) that is not", pemOf(generateKeyPairSync("ed25519").publicKey)],
])("names the file that %s, and writes nothing", async (problem, content) => {
  const { cwd, code, stderr } = await jwks(
    { "good.pub": pemOf(p256), "bad.pub": content },
    "--output-file",
    "jwks.json",
  );
  expect([code, stderr]).toEqual([2, expect.stringContaining(`bad.pub ${problem}`)]);
  expect(stderr).not.toMatch(/[\w+/]{60}/);
  expect(existsSync(join(cwd, "jwks.json"))).toBe(false);
});
