import { describe, expect, it } from "vitest";
import { startAzure } from "../../../../cli/demo/stand-ins/azure.ts";
import { createSigningKey } from "../../../../cli/demo/stand-ins/signing-keys.ts";
import { startWorld } from "../../../support/provider-world.ts";
import { resign, withAlgNone, withPublicKeyAsSecret } from "../../../support/tokens.ts";
import { azure, methodFor, OTHER_GUID } from "../../../support/workloads.ts";

describe("Azure", () => {
  const start = () => startWorld({ azure: startAzure });

  // honojs/hono#4119
  it("a key without alg verifies RS256, and nothing that the header may claim", async () => {
    const world = await start();
    const method = await methodFor(world, azure);
    const verdict = (azure_jwt) => world.client.verdict(method, { azure_jwt });
    const token = await azure.token(world);
    const key = world.azure.keys.current;
    const ecKey = { ...(await createSigningKey("ES256")), kid: key.kid };

    expect(await verdict(token)).toBe("200");
    expect(await verdict(await withPublicKeyAsSecret(token, key))).toBe("401 algorithm_not_allowed");
    expect(await verdict(withAlgNone(token))).toBe("401 algorithm_not_allowed");
    expect(await verdict(await resign(token, ecKey))).toBe("401 algorithm_not_allowed");
  });

  // hashicorp/vault-plugin-auth-azure#141
  it.each([1, 2])("a v%i token is accepted from the pinned tenant alone", async (version) => {
    const world = await start();
    world.hosts["https://login.microsoftonline.com"] = world.azure.handle;
    const method = await methodFor(world, azure, { jwks_uri: undefined });
    const verdict = async (tenantId) =>
      world.client.verdict(method, await azure.credential(world, { version, tenantId }));
    expect(await verdict(world.azure.tenantId)).toBe("200");
    expect(await verdict(OTHER_GUID)).toBe("401 wrong_tenant");
  });

  // keycloak/keycloak-community#180
  it("a ten-hour-old token is accepted, unless the method limits its age", async () => {
    const world = await start();
    const credential = await azure.credential(world, { ageSeconds: 10 * 3600 });
    expect(await world.client.verdict(await methodFor(world, azure), credential)).toBe("200");
    const strict = await methodFor(world, azure, { max_token_age_seconds: 3600 });
    expect(await world.client.verdict(strict, credential)).toBe("401 token_too_old");
  });

  // hashicorp/vault-plugin-auth-azure#219
  it("an empty allow-list is refused on save", async () => {
    const world = await start();
    const { status, body } = await world.client.saveMethod(azure.type, {
      ...azure.config(world),
      allowed_object_ids: [],
    });
    expect(status).toBe(400);
    expect(body.message).toMatch(/^config\.allowed_object_ids: /);
  });
});
