import { once } from "node:events";
import { request } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, it, vi } from "vitest";
import { startOidcIssuer } from "../../../../cli/demo/stand-ins/oidc.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import { startWorker } from "../../../support/worker.ts";
import { methodFor, oidc } from "../../../support/workloads.ts";

/** A cold Worker, and an issuer whose nth request for its keys is held up by `delay(n)`. */
async function startColdWorker(delay) {
  const worker = await forThisTest(startWorker());
  const provider = await forThisTest(startOidcIssuer());
  provider.misbehave(({ url }) => (url === provider.jwksUri ? delay(provider.keyFetches()) : undefined));
  const world = { client: worker.client, issuer: worker.issuer, oidc: provider };
  const body = JSON.stringify({
    method_id: (await methodFor(world, oidc)).id,
    ...(await oidc.credential(world)),
  });
  const url = `${worker.url}/workload-identity/login`;
  const login = async () => (await fetch(url, { method: "POST", body })).status;
  const logins = (count: number) => Promise.all(Array.from({ length: count }, login));
  return { worker, provider, url, body, logins };
}

it("panva/jose#509: on Workers, 19 logins finish although the one that fetched the keys is cancelled", async () => {
  // The first fetch never ends, so no login can succeed by waiting for it.
  const { worker, provider, url, body, logins } = await startColdWorker((n) =>
    n === 1 ? new Promise(() => {}) : sleep(300),
  );
  const first = request(url, { method: "POST", agent: false }).end(body);
  const firstEnded = once(first, "error");
  await vi.waitFor(() => expect(provider.keyFetches()).toBe(1), { timeout: 10_000 });
  const others = logins(19);
  await sleep(300);
  // Workerd notices a reset at once, and an orderly close only when it writes.
  first.socket.resetAndDestroy();
  await firstEnded;

  expect(await others).toEqual(Array(19).fill(200));
  // The first never got to its log line: it was really cut off.
  await vi.waitFor(
    () => expect(worker.logs().filter(({ event }) => event === "login")).toHaveLength(19),
    5000,
  );
  // Two, unless a busy machine stalls workerd for so long that a live fetch is taken for dead.
  expect(provider.keyFetches()).toBeLessThan(5);
});

it("on Workers, 20 parallel logins share one slow fetch of the keys", async () => {
  const { provider, logins } = await startColdWorker(() => sleep(2000));
  expect(await logins(20)).toEqual(Array(20).fill(200));
  expect(provider.keyFetches()).toBeLessThan(4);
});

it("on Workers, parallel logins share the failure of that fetch too", async () => {
  const { provider, logins } = await startColdWorker(() => sleep(1000, new Response(null, { status: 500 })));
  expect(await logins(20)).toEqual(Array(20).fill(503));
  expect(provider.keyFetches()).toBeLessThan(4);
});
