import { generateKeyPairSync } from "node:crypto";
import { describe, expect, it, vi } from "vitest";
import { editKeyRecords, KEY_NOTES, PUBLISHED_KEYS } from "../../../shared/signing/key-records.ts";
import { put, readValue, remove } from "../../../shared/store/record-io.ts";
import { Sealer } from "../../../shared/store/sealer.ts";
import { sha256 } from "../../../shared/util/digest.ts";
import { Outage } from "../../../shared/util/errors.ts";
import { adminCli } from "../../support/admin-cli.ts";
import { startKeyWorld } from "../../support/key-world.ts";
import { AWS_ENV, awsError } from "../../support/kms.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { startTestService } from "../../support/service.ts";

const denied = () => awsError("AccessDeniedException");
const hanging = () => new Promise(() => {});
const only = (wanted: string, fault) => (action: string) => (action === wanted ? fault() : undefined);
const naming = (...parts: string[]) => expect.stringMatching(parts.join(".*"));

/** The old key signed for an hour. The new one has been published for `minutes`. */
async function rotatedFor(minutes: number) {
  const world = await startKeyWorld();
  const arns = [world.newKey(), world.newKey()];
  await world.instanceWith([arns[0]]).published();
  world.clock.advance({ hours: 1 });
  const warm = world.instanceWith(arns);
  const kids = await warm.published();
  world.clock.advance({ minutes });
  const callsFor = (arn: string) => world.kms.calls.filter(({ input }) => input.KeyId === arn).length;
  return { ...world, arns, kids, warm, callsFor, cold: (changes = {}) => world.instanceWith(arns, changes) };
}

describe("a new key that does not load", () => {
  it.each([
    ["AccessDeniedException", denied],
    ["ThrottlingException", () => awsError("ThrottlingException")],
    ["KeyUnavailableException", () => awsError("KeyUnavailableException", 500)],
    ["DependencyTimeoutException", () => awsError("DependencyTimeoutException", 503)],
    ["NotFoundException", () => awsError("NotFoundException")],
    ["not a key", () => Response.json({})],
    ["has not answered", hanging],
  ])("stops nothing on a cold instance: %s", async (reason, fault) => {
    const { kms, newKey, instanceWith } = await startKeyWorld();
    const arns = [newKey(), newKey()];
    const kids = await instanceWith([arns[0]]).published();
    kms.failKey(arns[1], fault);
    const cold = instanceWith(arns);
    expect([await cold.signingKid()]).toEqual(kids);
    expect(await cold.published()).toEqual(kids);
    expect(await cold.keys()).toMatchObject({
      items: [{ kid: kids[0], state: "active" }],
      warnings: [naming(arns[1], reason)],
    });
  });

  it("is tried again at a falling rate, is logged, and waits its turn once it loads", async () => {
    const { kms, newKey, instanceWith, clock, logged } = await startKeyWorld();
    const arns = [newKey(), newKey()];
    kms.failKey(arns[1], denied);
    const instance = instanceWith(arns);
    for (let second = 0; second < 130; second++) {
      await instance.published();
      clock.advance({ seconds: 1 });
    }
    // At 0, 1, 3, 7, 15, 31, 63 and 123 seconds.
    expect(kms.calls.filter(({ input }) => input.KeyId === arns[1])).toHaveLength(8);
    expect(logged("signing_key_failed")[0]).toMatchObject({ key: arns[1], detail: naming("AccessDenied") });

    kms.failKey(arns[1]);
    clock.advance({ seconds: 60 });
    expect([await instance.states(), await instance.warnings()]).toEqual([["active", "pending"], []]);
  });

  it("is tried every second while no key has loaded, so that logins resume when KMS does", async () => {
    const { kms, newKey, instanceWith, clock } = await startKeyWorld();
    const arn = newKey();
    kms.failKey(arn, denied);
    const instance = instanceWith([arn]);
    for (let attempt = 0; attempt < 8; attempt++) {
      clock.advance({ minutes: 1 });
      expect((await instance.jwks()).status).toBe(503);
    }
    kms.failKey(arn);
    clock.advance({ seconds: 1 });
    await expect(instance.verify(await instance.token())).resolves.toBeDefined();
  });

  it("lets serve start, with a warning in tokenferry keys, unless no key loads", async () => {
    const { kms, newKey } = await startKeyWorld();
    const [good, refused, wrong] = [newKey(), newKey(), kms.createKey("ECC_NIST_P384")];
    kms.failKey(refused, denied);
    const start = (arns: string[]) =>
      startTestService({
        env: { ...AWS_ENV, TOKENFERRY_KMS_ENDPOINT: kms.url, TOKENFERRY_KMS_KEY_IDS: arns.join() },
      });
    const service = await forThisTest(start([good, refused, wrong]));
    expect((await adminCli(service)("keys")).stderr).toEqual(naming("warning", refused, "AccessDenied"));
    expect((await service.client.admin("GET", "/keys")).body).toMatchObject({
      items: [{ source: good, state: "active" }],
      warnings: [naming(refused, "AccessDenied"), naming(wrong, "not a SIGN_VERIFY key")],
    });
    await expect(start([refused, wrong])).rejects.toThrow(
      new RegExp(`^TOKENFERRY_KMS_KEY_IDS.*${refused}.*AccessDenied.*${wrong}`),
    );
  });

  it("does not take over from the key that signed meanwhile, although it is listed first", async () => {
    const { kms, newKey, instanceWith, clock } = await startKeyWorld();
    const arns = [newKey(), newKey()];
    kms.failKey(arns[0], denied);
    const signed = await instanceWith(arns).signingKid();
    kms.failKey(arns[0]);
    clock.advance({ minutes: 1 });
    expect(await instanceWith(arns).signingKid()).toBe(signed);
  });
});

describe("a published key that does not load", () => {
  it.each([
    ["pending", 5, [1]],
    ["active", 15, [1]],
    ["retiring", 15, [0]],
    ["one of several", 15, [0, 1]],
  ])("stays in the JWKS, and keeps its times, when it is %s", async (_state, minutes, failing) => {
    const { kms, arns, warm, cold } = await rotatedFor(minutes);
    const [jwks, { items }] = [(await warm.jwks()).body, await warm.keys()];
    for (const index of failing) kms.failKey(arns[index], denied);
    const instance = cold();
    expect((await instance.jwks()).body).toEqual(jwks);
    expect(await instance.keys()).toMatchObject({
      items,
      warnings: failing.map((index) => naming(arns[index], "AccessDenied")),
    });
    for (const arn of arns) kms.failKey(arn);
    expect((await cold().keys()).items).toEqual(items);
  });

  it("stays in the JWKS with its RSA key, and signs if only GetPublicKey fails", async () => {
    const { kms, instanceWith } = await startKeyWorld();
    const arn = kms.createKey("RSA_2048");
    const first = instanceWith([arn]);
    const jwks = (await first.jwks()).body;
    kms.failKey(arn, only("GetPublicKey", denied));
    const cold = instanceWith([arn]);
    expect((await cold.jwks()).body).toEqual(jwks);
    await first.verify(await cold.token());
  });

  it("can be withdrawn", async () => {
    const { kms, arns, kids, cold } = await rotatedFor(15);
    kms.failKey(arns[1], denied);
    const instance = cold();
    expect((await instance.withdraw(kids[1])).body).toMatchObject({ kid: kids[1], state: "withdrawn" });
    expect([await instance.published(), await instance.signingKid()]).toEqual([[kids[0]], kids[0]]);
    for (const unknown of ["x".repeat(43), "constructor"])
      expect((await instance.withdraw(unknown)).status).toBe(404);
  });

  it("leaves the JWKS when it leaves the deployment", async () => {
    const { kms, arns, kids, instanceWith, cold } = await rotatedFor(15);
    kms.failKey(arns[1], denied);
    expect(await instanceWith([arns[0]]).published()).toEqual([kids[0]]);
    expect(await cold().published()).toEqual([kids[0]]);
  });

  it.each(["Disabled", "PendingDeletion"])(
    "leaves the JWKS when it is %s, is not brought back by another error, and can be withdrawn",
    async (state) => {
      const { kms, arns, kids, cold, clock } = await rotatedFor(15);
      kms.setKeyState(arns[1], state);
      const first = cold();
      expect(await first.published()).toEqual([kids[0]]);
      kms.failKey(arns[1], denied);
      clock.advance({ minutes: 1 });
      expect([await first.published(), await cold().published()]).toEqual([[kids[0]], [kids[0]]]);

      expect((await cold().withdraw(kids[1])).status).toBe(200);
      kms.failKey(arns[1]);
      kms.setKeyState(arns[1], "Enabled");
      expect(await cold().states()).toEqual(["active", "withdrawn"]);
    },
  );
});

describe("a stored public key", () => {
  async function foreignKey() {
    const { publicKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
    const kid = await sha256(publicKey.export({ type: "spki", format: "der" }));
    return { ...publicKey.export({ format: "jwk" }), kid, alg: "ES256", use: "sig" };
  }

  it("is resealed with the rest, so that it still serves once the previous secret is gone", async () => {
    const { kms, arns, kids, cold } = await rotatedFor(15);
    const secret = "n".repeat(32);
    const { client } = cold({ secret, previousSecret: "s".repeat(32) });
    expect((await client.admin("POST", "/secret/reseal")).body.resealed).toBe(1);
    kms.failKey(arns[1], denied);
    expect(await cold({ secret }).published()).toEqual(kids);
  });

  it("that was sealed with another secret is not published, and is repaired from KMS", async () => {
    const { kms, arns, kids, cold, store, clock } = await rotatedFor(15);
    const jwk = await foreignKey();
    const purpose = `public key ${jwk.kid} of ${arns[1]}`;
    const sealed = await new Sealer("another".repeat(5)).seal(JSON.stringify(jwk), purpose);
    const identity = { name: arns[1], sealed };
    await editKeyRecords(store, ({ history, notes }) => ({
      history: { ...history, published: { [jwk.kid]: clock.now(), ...history.published } },
      notes: { ...notes, identities: { ...notes.identities, [jwk.kid]: identity, [kids[1]]: identity } },
    }));
    kms.failKey(arns[1], denied);
    expect((await cold().jwks()).status).toBe(503);

    kms.failKey(arns[1]);
    expect(await cold().published()).toEqual(kids);
    kms.failKey(arns[1], denied);
    expect(await cold().published()).toEqual(kids);
  });

  it("cannot be moved to another ARN", async () => {
    const { kms, arns, kids, instanceWith, newKey, store } = await rotatedFor(15);
    const stranger = newKey();
    kms.failKey(stranger, denied);
    await editKeyRecords(store, ({ history, notes }) => ({
      history,
      notes: { ...notes, identities: { [kids[1]]: { ...notes.identities[kids[1]], name: stranger } } },
    }));
    expect((await instanceWith([arns[0], stranger]).jwks()).text).not.toContain(kids[1]);
  });

  it("is overwritten once by each of two instances with different secrets, and then left alone", async () => {
    const { warm, cold, clock, commits } = await rotatedFor(15);
    const other = cold({ secret: "another".repeat(5) });
    commits.length = 0;
    for (let round = 0; round < 5; round++) {
      for (const instance of [other, warm]) await instance.published();
      clock.advance({ seconds: 6 });
    }
    expect(commits).toHaveLength(2);
  });
});

describe("a store that version 0.1.0 wrote, which has no public keys", () => {
  async function upgradedAfter(minutes: number) {
    const world = await rotatedFor(minutes);
    await world.store.commit([remove(KEY_NOTES)]);
    world.kms.failKey(world.arns[1], denied);
    return { ...world, history: await readValue(world.store, PUBLISHED_KEYS) };
  }

  it("keeps a failing pending key's time, and serves the other key", async () => {
    const { cold, kids, store, history } = await upgradedAfter(5);
    expect([await cold().published(), await cold().signingKid()]).toEqual([[kids[0]], kids[0]]);
    expect(await readValue(store, PUBLISHED_KEYS)).toEqual(history);
  });

  it("serves no JWKS that lacks a key with live tokens, until that key loads or is withdrawn", async () => {
    const { cold, arns, kids, store, history } = await upgradedAfter(15);
    const instance = cold();
    expect([(await instance.jwks()).status, await instance.signingKid()]).toEqual([503, kids[0]]);
    expect(await instance.warnings()).toEqual([naming("JWKS answers 503", arns[1], "AccessDenied", kids[1])]);
    expect(await readValue(store, PUBLISHED_KEYS)).toEqual(history);
    await instance.withdraw(kids[1]);
    expect(await instance.published()).toEqual([kids[0]]);
  });
});

describe("an active key that does not sign", () => {
  it.each([
    ["AccessDeniedException", denied],
    ["ThrottlingException", () => awsError("ThrottlingException")],
    ["not its signature", () => Response.json({ Signature: "AAAA" })],
    ["did not answer", hanging],
  ])("gives way within the same login, and then rests: %s", async (reason, fault) => {
    const { kms, arns, kids, warm, cold, logged } = await rotatedFor(15);
    kms.failKey(arns[1], only("Sign", fault));
    // As on Lambda, where the function that signs serves neither the JWKS nor the admin API.
    const signer = cold({ publishesKeys: false });
    expect((await warm.verify(await signer.token())).protectedHeader.kid).toBe(kids[0]);
    expect(logged("signing_key_failed")).toMatchObject([{ key: arns[1], detail: naming(reason) }]);
    expect(await cold({ publishesKeys: false }).warnings()).toEqual([naming(arns[1], reason)]);

    const signs = vi.spyOn((await signer.services.deployedKeys())[1], "sign");
    for (let login = 0; login < 3; login++) expect(await signer.signingKid()).toBe(kids[0]);
    expect(signs).not.toHaveBeenCalled();
  });

  it("is tried by one login every 30 s, and signs again once it can", async () => {
    const { kms, arns, kids, warm, clock, callsFor } = await rotatedFor(15);
    kms.failKey(arns[1], denied);
    await warm.token();
    clock.advance({ seconds: 30 });
    const before = callsFor(arns[1]);
    await Promise.all(Array.from({ length: 8 }, warm.token));
    expect(callsFor(arns[1]) - before).toBe(1);

    kms.failKey(arns[1]);
    clock.advance({ seconds: 30 });
    expect([await warm.signingKid(), await warm.warnings()]).toEqual([kids[1], []]);
  });

  it("gives way within the same login when it has been disabled, and leaves the JWKS", async () => {
    const { kms, arns, kids, warm } = await rotatedFor(15);
    kms.disableKey(arns[1]);
    expect([await warm.signingKid(), await warm.published()]).toEqual([kids[0], [kids[0]]]);
  });

  it("leaves its stand-in published until the last token expires, and no longer than that needs", async () => {
    const { kms, arns, kids, warm, cold, clock } = await rotatedFor(12 * 60);
    kms.failKey(arns[1], denied);
    const token = await cold({ publishesKeys: false }).token();
    kms.failKey(arns[1]);
    clock.advance({ seconds: 43_199 });
    for (const instance of [warm, cold()])
      expect((await instance.verify(token)).protectedHeader.kid).toBe(kids[0]);
    clock.advance({ minutes: 21 });
    expect([await warm.published(), await warm.states()]).toEqual([[kids[1]], ["retired", "active"]]);
  });

  it("leaves its stand-in published although an instance of version 0.1.0 retires it", async () => {
    const { kms, arns, kids, warm, cold, clock, store } = await rotatedFor(12 * 60);
    kms.failKey(arns[1], denied);
    const token = await warm.token();
    clock.advance({ hours: 1 });
    const history = await readValue(store, PUBLISHED_KEYS);
    await store.commit([put(PUBLISHED_KEYS, { ...history, retired: [kids[0]] })]);
    await cold().verify(token);
    expect((await cold().attempt()).status).toBe(503);
  });

  it("gets no stand-in whose stay in the JWKS cannot be stored", async () => {
    const { kms, arns, warm, store } = await rotatedFor(15);
    kms.failKey(arns[1], denied);
    vi.spyOn(store, "commit").mockRejectedValue(new Outage("store_unavailable", "Down."));
    expect((await warm.attempt()).log.reason).toBe("store_unavailable");
  });

  it("does not rest while its stand-in's stay cannot be stored", async () => {
    const { kms, arns, kids, warm, store } = await rotatedFor(15);
    vi.spyOn(store, "commit").mockRejectedValue(new Outage("store_unavailable", "Full."));
    kms.failKey(arns[1], denied);
    expect((await warm.attempt()).status).toBe(503);
    kms.failKey(arns[1]);
    expect(await warm.signingKid()).toBe(kids[1]);
  });

  it.each(["token", "published"])(
    "can be withdrawn a day later, and its stand-in then signs for good (kept by: %s)",
    async (use) => {
      const { kms, arns, kids, warm, cold, clock } = await rotatedFor(5);
      kms.failKey(arns[1], only("Sign", denied));
      clock.advance({ hours: 24 });
      await warm[use]();
      await warm.withdraw(kids[1]);
      for (let round = 0; round < 3; round++) {
        const token = await warm.token();
        clock.advance({ hours: 11 });
        expect((await cold().verify(token)).protectedHeader.kid).toBe(kids[0]);
      }
      expect(await warm.states()).toEqual(["active", "withdrawn"]);
    },
  );

  it.each([true, false])(
    "retires no other key, however long there is no login (JWKS fetched meanwhile: %s)",
    async (isFetched) => {
      const { kms, arns, kids, warm, cold, clock } = await rotatedFor(5);
      kms.failKey(arns[1], only("Sign", denied));
      for (let day = 0; day < 3; day++) {
        clock.advance({ hours: 24 });
        if (isFetched) expect(await warm.published()).toEqual(kids);
      }
      const token = await cold({ publishesKeys: false }).token();
      expect((await warm.verify(token)).protectedHeader.kid).toBe(kids[0]);
    },
  );

  it("keeps a stand-in published that was due to retire behind a key since withdrawn", async () => {
    const { kms, arns, kids, instanceWith, newKey, clock } = await rotatedFor(0);
    const listed = [...arns, newKey()];
    clock.advance({ hours: 13 });
    const signer = instanceWith(listed, { publishesKeys: false });
    await signer.withdraw(kids[1]);
    kms.failKey(listed[2], only("Sign", denied));
    const token = await signer.token();
    kms.failKey(listed[2]);
    expect((await instanceWith(listed).verify(token)).protectedHeader.kid).toBe(kids[0]);
  });

  it("does not give way to a key that verifiers may not know yet", async () => {
    const { kms, arns, kids, warm, clock } = await rotatedFor(5);
    kms.failKey(arns[0], denied);
    expect((await warm.attempt()).log).toMatchObject({
      reason: "signer_unavailable",
      detail: naming("AccessDenied"),
    });
    clock.advance({ minutes: 5 });
    expect(await warm.signingKid()).toBe(kids[1]);
  });

  it("gives way at once to a key that was published together with it", async () => {
    const { kms, newKey, instanceWith } = await startKeyWorld();
    const arns = [newKey(), newKey()];
    kms.failKey(arns[0], only("Sign", denied));
    const instance = instanceWith(arns);
    expect(await instance.signingKid()).toBe((await instance.published())[1]);
  });

  it("never gives way to a withdrawn key", async () => {
    const { kms, arns, kids, warm } = await rotatedFor(15);
    await warm.withdraw(kids[0]);
    kms.failKey(arns[1], denied);
    expect((await warm.attempt()).status).toBe(503);
  });

  it("costs one call a login when every key fails, and the keys take turns", async () => {
    const { kms, arns, kids, warm } = await rotatedFor(15);
    for (const arn of arns) kms.failKey(arn, denied);
    await warm.attempt();
    kms.calls.length = 0;
    for (let login = 0; login < 3; login++) expect((await warm.attempt()).status).toBe(503);
    expect(kms.calls.map(({ input }) => input.KeyId)).toEqual([arns[1], arns[0], arns[1]]);
    kms.failKey(arns[0]);
    expect(await warm.signingKid()).toBe(kids[0]);
  });
});

it("keeps a key published while a function that lacks its successor still signs with it", async () => {
  const { arns, warm, instanceWith, clock } = await rotatedFor(12 * 60);
  const token = await instanceWith([arns[0]], { publishesKeys: false }).token();
  clock.advance({ seconds: 43_199 });
  await expect(warm.verify(token)).resolves.toBeDefined();
});

it("tries a store that refuses writes once in 5 s, and starts a new key's wait when it takes one", async () => {
  const { instanceWith, newKey, store, clock } = await startKeyWorld();
  const commit = vi.spyOn(store, "commit").mockRejectedValue(new Outage("store_unavailable", "Full."));
  const instance = instanceWith([newKey()]);
  for (let second = 0; second < 10; second++) {
    expect(await instance.published()).toHaveLength(1);
    clock.advance({ seconds: 1 });
  }
  expect(commit).toHaveBeenCalledTimes(2);
  commit.mockRestore();
  expect((await instance.keys()).items[0].published_at).not.toBeNull();
});

describe("a multi-Region key that is listed with its replica", () => {
  async function replicated() {
    const world = await startKeyWorld();
    const primary = world.newKey({ multiRegion: true });
    const arns = [primary, world.kms.replicateKey(primary, "us-east-1")];
    const signedBy = () => world.kms.calls.findLast(({ action }) => action === "Sign").input.KeyId;
    return { ...world, arns, signedBy };
  }

  it("is one key, which the first ARN signs with", async () => {
    const { arns, instanceWith, signedBy, clock } = await replicated();
    const instance = instanceWith(arns);
    const kids = await instance.published();
    clock.advance({ hours: 13 });
    expect([[await instance.signingKid()], await instance.published()]).toEqual([kids, kids]);
    expect(await instance.keys()).toMatchObject({ items: [{ state: "active" }], warnings: [] });
    expect(signedBy()).toBe(arns[0]);
  });

  it.each([
    ["is denied", (kms, arn) => kms.failKey(arn, denied)],
    ["is disabled", (kms, arn) => kms.disableKey(arn)],
  ])("signs in the other region when the first %s, warm or cold", async (_name, spoil) => {
    const { kms, arns, instanceWith, signedBy } = await replicated();
    const warm = instanceWith(arns);
    const kids = await warm.published();
    spoil(kms, arns[0]);
    for (const instance of [warm, instanceWith(arns)]) {
      expect([[await instance.signingKid()], await instance.published()]).toEqual([kids, kids]);
      expect(signedBy()).toBe(arns[1]);
    }
  });

  it("signs in the other region when the first cannot be reached", async () => {
    const { kms, arns, instanceWith, signedBy } = await replicated();
    kms.misbehave(({ headers }) => (headers.get("authorization").includes("eu-west-1") ? "drop" : undefined));
    const instance = instanceWith(arns);
    await instance.verify(await instance.token());
    expect(signedBy()).toBe(arns[1]);
    expect(await instance.warnings()).toContainEqual(naming(arns[0], "could not be reached"));
  });

  it("does not become newer than its successor through a replica that is listed last", async () => {
    const { kms, arns, instanceWith, newKey, clock } = await replicated();
    const listed = [arns[0], newKey(), arns[1]];
    const kids = await instanceWith(listed).published();
    clock.advance({ minutes: 10 });
    kms.disableKey(arns[0]);
    expect(await instanceWith(listed).signingKid()).toBe(kids[1]);
  });
});
