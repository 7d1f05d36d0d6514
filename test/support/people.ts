import { expect } from "vitest";
import { createClient } from "./client.ts";
import { commandCodeFor, redeemCommandCode, signInAs, startIdentityProvider } from "./identity-provider.ts";
import { startDeployment } from "./in-process.ts";
import { forThisTest } from "./lifetime.ts";

/** Someone who has signed in: their browser, their record, and a client with a token as `tokenferry login` gets one. */
export async function person({ target, provider }, account: string) {
  const browser = await signInAs(target, provider, account);
  expect(browser.reply.status, browser.reply.text).toBe(303);
  const { url, fetch, issuer, logs } = target;
  const at = { url, fetch, issuer, logs };
  const { token } = (await redeemCommandCode(createClient(at), await commandCodeFor(browser))).body;
  const client = createClient({ ...at, adminToken: token });
  return { browser, token, ...client, ...(await client.admin("GET", "/whoami")).body };
}

/** One instance with no socket, on a clock that the test moves. `startInstance` gives others over its store. */
export async function startAdminWorld() {
  const deployment = await startDeployment();
  return { ...deployment, ...deployment.startInstance() };
}

/** The same, with single sign-on through a real provider. */
export async function startSsoWorld(providerOptions = {}, sso = {}) {
  const world = await startAdminWorld();
  const provider = await forThisTest(startIdentityProvider(world.issuer, providerOptions));
  const saved = await world.client.admin("PATCH", "/settings", { sso: { ...provider.settings, ...sso } });
  expect(saved.status, saved.text).toBe(200);
  return { ...world, provider };
}

export async function statusOf(client, method = "GET", path = "/whoami", body = undefined) {
  return (await client.admin(method, path, body)).status;
}

export function approveAs(admin, held) {
  expect(held.status, held.text).toBe(202);
  return admin.admin("POST", `/approvals/${held.body.id}/approve`);
}

/** Sends each record of a backup to `client`'s service, and returns the replies by the record's kind. */
export async function restoreInto(client, items, choices = {}) {
  const replies = {};
  for (const item of items)
    replies[item.kind] = await client.admin("POST", "/restore", { ...item, ...choices });
  return replies;
}
