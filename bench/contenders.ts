import { createPrivateKey, generateKeyPairSync, randomUUID, sign } from "node:crypto";
import { mkdtempSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { type OidcStandIn, startOidcIssuer } from "../cli/demo/stand-ins/oidc.ts";
import { publicJwk } from "../cli/demo/stand-ins/signing-keys.ts";
import { type Call, type Endpoint, sendAll } from "./load.ts";
import { type Started, startNode } from "./processes.ts";

export const AUDIENCE = "https://id.example.com";
export const ADMIN_TOKEN = "the-benchmark's-own-admin-token-0001";
export const JSON_TYPE = { "content-type": "application/json" };
export const LOGIN_PATH = "/workload-identity/login/oidc_generic";
const LISTENING = /listening on ([^\s,]+)/;

/** One issuer, whose tokens every contender accepts. */
export interface Setting {
  directory: string;
  issuer: OidcStandIn;
  /** Each is different, and sent to each contender at most once. */
  mint(count: number, claims?: object): string[];
}

export async function startSetting(directory: string, alg: "RS256" | "ES256"): Promise<Setting> {
  const issuer = await startOidcIssuer({ alg });
  const { kid, privateKey } = issuer.keys.current;
  const key = {
    key: createPrivateKey(privateKey.export({ type: "pkcs8", format: "pem" })),
    dsaEncoding: "ieee-p1363",
  } as const;
  const encode = (json: object) => Buffer.from(JSON.stringify(json)).toString("base64url");

  function mintOne(claims: object): string {
    const iat = Math.floor(Date.now() / 1000);
    // A client assertion's sub must equal its iss, so the same token is good at oidc-provider too.
    const standard = {
      iss: issuer.issuer,
      sub: issuer.issuer,
      aud: AUDIENCE,
      iat,
      exp: iat + 3600,
      jti: randomUUID(),
    };
    const signed = `${encode({ alg, typ: "JWT", kid })}.${encode({ ...standard, repository: "acme/ledger", ref: "refs/heads/main", ...claims })}`;
    return `${signed}.${sign("sha256", Buffer.from(signed), key).toString("base64url")}`;
  }
  return {
    directory,
    issuer,
    mint: (count, claims = {}) => Array.from({ length: count }, () => mintOne(claims)),
  };
}

export interface Contender extends Pick<Started, "pid" | "stop" | "startedAt"> {
  endpoint: Endpoint;
  callFor(token: string): Call;
}

export function loginCall(token: string, methodId = 1): Call {
  return { body: JSON.stringify({ method_id: methodId, oidc_token: token }) };
}

/** A subject rule and two claim rules. */
function usualConfig({ issuer }: Setting, _id: number): object {
  return {
    expected_issuer: issuer.issuer,
    expected_audience: AUDIENCE,
    subject: issuer.issuer,
    custom_claim_rules: { repository: "acme/*", ref: "refs/heads/main" },
  };
}

/** Methods 1 to `count`. */
export async function addMethods(
  url: string,
  adminToken: string,
  setting: Setting,
  count: number,
  configOf = usualConfig,
): Promise<void> {
  const create = (path: string, bodies: object[]) =>
    sendAll(
      { url: `${url}/workload-identity/${path}`, headers: { authorization: `Bearer ${adminToken}` } },
      bodies.map((body) => ({ body: JSON.stringify(body), status: 201 })),
      1,
    );
  await create("app-connections", [{ id: 1, name: "bench", scopes: ["read"] }]);
  await create(
    "methods",
    Array.from({ length: count }, (_, n) => ({
      name: `bench-${n}`,
      type: "oidc_generic",
      app_connection_id: 1,
      config: configOf(setting, n + 1),
    })),
  );
}

/** As `npm start` and the image start it. */
const NODE_FLAGS = ["--max-semi-space-size=16"];

/** The built `tokenferry serve`, with its log going to a file. */
export async function startTokenferry(
  setting: Setting,
  { methods = 10, env = {}, nodeFlags = NODE_FLAGS, configOf = usualConfig } = {},
): Promise<Contender> {
  const dataDir = mkdtempSync(join(setting.directory, "data-"));
  const args = [
    ...nodeFlags,
    resolve("dist/node/cli/main.js"),
    "serve",
    "--port",
    "0",
    "--allow-loopback",
    "--data-dir",
    dataDir,
  ];
  const started = await startNode(args, LISTENING, join(dataDir, "log"), {
    TOKENFERRY_ADMIN_TOKEN: ADMIN_TOKEN,
    ...env,
  });
  await addMethods(started.match[1], ADMIN_TOKEN, setting, methods, configOf);
  return {
    ...started,
    endpoint: { url: started.match[1] + LOGIN_PATH, headers: JSON_TYPE },
    callFor: (token) => loginCall(token),
  };
}

/** Writes the peer's settings now, so that starting it later does nothing else. */
export function preparePeer(
  { directory, issuer }: Setting,
  name: "oidc-provider" | "floor",
  ...args: string[]
): () => Promise<Contender> {
  const signingJwk = generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey.export({ format: "jwk" });
  const file = join(directory, `${name}.json`);
  writeFileSync(
    file,
    JSON.stringify({
      audience: AUDIENCE,
      clientId: issuer.issuer,
      clientJwk: publicJwk(issuer.keys.current),
      signingJwk,
    }),
  );
  const form = {
    grant_type: "client_credentials",
    scope: "read",
    client_assertion_type: "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
  };

  return async () => {
    const started = await startNode(
      [resolve(`bench/peers/${name}.mjs`), file, ...args],
      LISTENING,
      join(directory, `${name}.log`),
    );
    const url = `${started.match[1]}/token`;
    if (name === "floor")
      return { ...started, endpoint: { url, headers: JSON_TYPE }, callFor: (token) => loginCall(token) };
    return {
      ...started,
      endpoint: { url, headers: { "content-type": "application/x-www-form-urlencoded" } },
      callFor: (token) => ({ body: new URLSearchParams({ ...form, client_assertion: token }).toString() }),
    };
  };
}
