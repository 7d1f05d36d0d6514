import { afterAll, beforeAll, expect, it, vi } from "vitest";
import { forThisTest } from "../../../support/lifetime.ts";
import { startWorker } from "../../../support/worker.ts";

const WRONG = "a-value-to-hide";
const CASES = [
  ["TOKENFERRY_ISSUER", { TOKENFERRY_ISSUER: "" }],
  ["TOKENFERRY_SECRET", { TOKENFERRY_SECRET: undefined }],
  ["TOKENFERRY_ADMIN_TOKEN", { TOKENFERRY_ADMIN_TOKEN: WRONG }],
  ["TOKENFERRY_KMS_KEY_IDS", { TOKENFERRY_KMS_KEY_IDS: undefined }],
  ["AWS_SECRET_ACCESS_KEY", { AWS_SECRET_ACCESS_KEY: undefined }],
  ["AWS_REGION", { TOKENFERRY_TABLE: "tokenferry", AWS_REGION: undefined }],
  ["TOKENFERRY_DEV_SIGNING_KEY", { TOKENFERRY_DEV_SIGNING_KEY: WRONG }],
].map(([name, vars], index) => ({ name, vars, index }));

const world = {};
beforeAll(async () => {
  world.worker = await startWorker({ instances: [...CASES, { vars: { TOKENFERRY_ALLOW_LOOPBACK: true } }] });
});
afterAll(() => world.worker.stop());

it.each(CASES)("a deployed Worker names $name in its reply and its log", async ({ name, index }) => {
  const { status, body } = await world.worker.instances[index].client.send("/healthz");
  expect(status).toBe(503);
  expect(body.message).toMatch(new RegExp(`^${name} `));
  expect(body.message).not.toContain(WRONG);
  const entry = { event: "setting_invalid", request_id: body.request_id, detail: body.message };
  await vi.waitFor(() => expect(world.worker.logs()).toContainEqual(expect.objectContaining(entry)), 5000);
});

it("takes a flag that TOML gives as a boolean", async () => {
  expect((await world.worker.instances.at(-1).client.send("/healthz")).status).toBe(200);
});

it("names a binding that is missing", async () => {
  const { client } = await forThisTest(startWorker({ storeBindings: false }));
  expect((await client.send("/healthz")).body.message).toMatch(/^TOKENFERRY_KV is not bound/);
});
