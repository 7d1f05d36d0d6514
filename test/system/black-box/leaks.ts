import { beforeAll, expect, it } from "vitest";
import { ACCOUNT, AWS_WORKLOADS, methodFor, oidc, WORKLOADS } from "../../support/workloads.ts";

const JWT_SIGNATURE = /eyJ[\w-]+\.[\w-]+\.([\w-]{40,})/g;
const SIGV4_SIGNATURE = /Signature=([0-9a-f]{64})/g;
// A stretch without "+", "/" or "=" reads the same however the session token was encoded.
const SESSION_TOKEN = /Security-Token\W+[^"&]*?([a-z0-9]{24})/gi;

function secretsIn(value): string[] {
  const text = JSON.stringify(value);
  const patterns = [JWT_SIGNATURE, SIGV4_SIGNATURE, SESSION_TOKEN];
  return [...new Set(patterns.flatMap((pattern) => [...text.matchAll(pattern)].map((match) => match[1])))];
}

export function leaks(world) {
  // The search covers the whole run. These logins add the likeliest leaks, and let it stand alone.
  beforeAll(async () => {
    const { client } = world;
    for (const workload of WORKLOADS) {
      await client.attempt(await methodFor(world, workload), await workload.credential(world));
    }
    // STS quotes the session token when a signature is wrong.
    for (const workload of AWS_WORKLOADS) {
      const role = world.sts.assumeRole({ account: ACCOUNT, role: "ledger-etl" });
      const credential = await workload.credential(world, {
        credentials: { ...role, secretAccessKey: "wrong" },
      });
      await client.attempt(await methodFor(world, workload), credential);
      await client.attempt(await methodFor(world, workload, { sts_endpoint: world.oidc.url }), credential);
    }
    // A token in the wrong place.
    const method = await methodFor(world, oidc);
    const token = await oidc.token(world);
    for (const misplaced of [
      { method_id: token },
      { method_id: undefined, client_id: token },
      { scope: token },
      { tags: [token] },
      { [token]: true },
      { oidc_token: `Bearer ${token}` },
      { oidc_token: await oidc.token(world, { subject: token }) },
      { oidc_token: await oidc.token(world, { audience: token }) },
    ]) {
      await client.attempt(method, { oidc_token: token, ...misplaced });
    }
  });

  function expectNoSecretIn(value) {
    const { logins, replies } = world.client.transcript;
    const issued = replies.map(({ body }) => body?.cv_jwt);
    const secrets = [world.target.adminToken, ...secretsIn([logins, issued, world.kubernetes.reviewerToken])];
    expect(secrets.length).toBeGreaterThan(2 * WORKLOADS.length);
    const text = JSON.stringify(value);
    const excerpts = secrets
      .map((secret) => text.indexOf(secret.slice(0, 24)))
      .filter((index) => index >= 0)
      .map((index) => text.slice(Math.max(0, index - 600), index + 24));
    expect(excerpts).toEqual([]);
  }

  it("no log entry holds a credential, a signature or an issued token", async () => {
    expectNoSecretIn(await world.target.logs());
  });

  it("no error or record holds one either", () => {
    expectNoSecretIn(
      world.client.transcript.replies.filter(({ body }) => !body?.cv_jwt).map(({ text }) => text),
    );
  });
}
