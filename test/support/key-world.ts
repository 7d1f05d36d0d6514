import { createLocalJWKSet, decodeProtectedHeader, jwtVerify } from "jose";
import { startOidcIssuer } from "../../cli/demo/stand-ins/oidc.ts";
import { nodeFetch } from "../../functions/runtime/node/fetch.ts";
import { startDeployment } from "./in-process.ts";
import { keysIn } from "./keys-in-kms.ts";
import { startKms } from "./kms.ts";
import { forThisTest } from "./lifetime.ts";
import { tokenFrom } from "./oauth.ts";
import { methodFor, oidc } from "./workloads.ts";

/** One store, one KMS stand-in and a method whose tokens live as long as any can. No key is published yet. */
export async function startKeyWorld() {
  const deployment = await startDeployment();
  const { clock, entries } = deployment;
  const kms = await forThisTest(startKms());
  const issuer = await forThisTest(startOidcIssuer({ now: clock.now }));
  const admin = { ...deployment.startInstance({ publishesKeys: false }), oidc: issuer };
  const method = await methodFor(admin, oidc, {}, { token_ttl_seconds: 43_200 });

  /** A cold instance. */
  function instance(changes = {}) {
    const own = { ...deployment.startInstance(changes), oidc: issuer };
    const jwks = () => own.client.send("/.well-known/jwks.json");
    const token = () => tokenFrom(own, method);
    const keys = async () => (await own.client.admin("GET", "/keys")).body;
    return {
      ...own,
      jwks,
      token,
      keys,
      published: async () => (await jwks()).body.keys.map(({ kid }) => kid),
      signingKid: async () => decodeProtectedHeader(await token()).kid,
      attempt: async () => own.client.attempt(method, await oidc.credential(own)),
      states: async () => (await keys()).items.map(({ state }) => state),
      warnings: async () => (await keys()).warnings,
      withdraw: (kid: string) => own.client.admin("POST", `/keys/${kid}/withdraw`),
      verify: async (jwt: string) =>
        jwtVerify(jwt, createLocalJWKSet((await jwks()).body), { currentDate: new Date(clock.now()) }),
    };
  }

  function inKms(arns: string[], fetch = nodeFetch) {
    return keysIn(kms, arns, { fetch, now: clock.now, log: (entry) => entries.push(entry) });
  }

  return {
    ...deployment,
    kms,
    instance,
    inKms,
    instanceWith: (arns: string[], changes = {}) => instance({ deployedKeys: inKms(arns), ...changes }),
    newKey: (options = {}) => kms.createKey("ECC_NIST_P256", options),
    logged: (event: string) => entries.filter((entry) => entry.event === event),
  };
}
