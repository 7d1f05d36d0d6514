import { createHash } from "node:crypto";
import { afterAll, beforeAll, expect, it } from "vitest";
import { startOidcIssuer } from "../../../../cli/demo/stand-ins/oidc.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import { cfWithCertificate, startWorker } from "../../../support/worker.ts";

const DIGEST = createHash("sha256").update("a certificate's DER").digest();
const HEX = DIGEST.toString("hex");

const world = {};
beforeAll(async () => {
  world.worker = await startWorker({
    instances: [{}, { entry: "test/functions/runtime/worker/transport-probe-worker.ts" }],
  });
  world.probe = world.worker.instances[1];
});
afterAll(() => world.worker.stop());

const transportWith = async (cf, headers = {}) =>
  (await world.probe.withCf(cf).client.send("/transport", { headers })).body;

it.each([HEX, HEX.toUpperCase()])("hands a verified certificate's thumbprint to the routes", async (hex) => {
  expect(await transportWith(cfWithCertificate(hex))).toEqual({
    certificateThumbprint: DIGEST.toString("base64url"),
  });
});

it.each([
  { certPresented: "0" },
  { certVerified: "NONE" },
  { certVerified: "FAILED:self signed certificate" },
  { certRevoked: "1" },
  { certRevoked: undefined },
  { certFingerprintSHA256: "" },
  { certFingerprintSHA256: HEX.slice(2) },
  { certFingerprintSHA256: undefined },
])("hands over nothing with %o", async (changes) => {
  expect(await transportWith(cfWithCertificate(HEX, changes))).toEqual({});
});

it("takes no certificate from the headers that Cloudflare can forward one in", async () => {
  const headers = {
    "cf-cert-presented": "true",
    "cf-cert-verified": "true",
    "cf-cert-fingerprint-sha256": HEX,
  };
  expect(await transportWith({}, { ...headers, "cf-client-cert-sha256": HEX })).toEqual({});
});

it("sends nothing when a call needs a private CA", async () => {
  const { jwksUri: url, requests } = await forThisTest(startOidcIssuer());
  const call = async (input) =>
    (await world.probe.client.send("/fetch", { method: "POST", body: JSON.stringify(input) })).text;
  expect(await call({ url, caPem: "a CA" })).toContain("cannot trust a private CA");
  expect(requests).toEqual([]);
  expect(await call({ url })).toBe("200");
});
