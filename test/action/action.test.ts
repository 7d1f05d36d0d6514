import { decodeJwt } from "jose";
import { expect, it } from "vitest";
import { manifest, runStep } from "../support/action-runner.ts";
import { gateway, serve, useWorld } from "../support/client-world.ts";
import { githubTokenService } from "../support/platforms.ts";
import { methodFor, oidc } from "../support/workloads.ts";

const world = useWorld();
const defaultMethod = (fields = {}) => methodFor(world, oidc, { expected_audience: undefined }, fields);

it("masks both tokens before any other output, and gives the outputs that it declares", async () => {
  const method = await defaultMethod({ tags: ["a", "b", "c"] });
  const inputs = {
    url: `${world.issuer}/`,
    "client-id": method.client_id,
    scope: "ledger:read\n",
    tags: "a\nc\n",
  };
  const { code, lines, outputs } = await runStep(inputs, (await githubTokenService(world)).env);
  expect(code).toBe(0);
  expect(Object.keys(outputs)).toEqual(Object.keys(manifest.outputs));
  expect(decodeJwt(outputs.token)).toMatchObject({
    method_id: method.id,
    scope: "ledger:read",
    tags: ["a", "c"],
  });
  expect(lines).toEqual([
    expect.stringMatching(/^::add-mask::eyJ/),
    `::add-mask::${outputs.token}`,
    `Logged in. The token is valid until ${outputs["expires-at"]}.`,
  ]);
});

it("treats inputs as text", async () => {
  const audience = "$(echo a) `b` \"c\" 'd' &e=f #%0A";
  const method = await methodFor(world, oidc, { expected_audience: audience });
  const env = { ...(await githubTokenService(world)).env, TOKENFERRY_URL: world.issuer };
  const { outputs } = await runStep({ "method-id": method.id, audience }, env);
  expect(decodeJwt(outputs.token).method_id).toBe(method.id);
});

it("retries an outage with a new job token, and not a refusal", async () => {
  const front = await gateway(world);
  front.misbehave(() =>
    front.requests.length === 1
      ? new Response(null, { status: 503, headers: { "retry-after": "1" } })
      : undefined,
  );
  const inputs = { url: front.url, "client-id": (await defaultMethod()).client_id, audience: "other" };
  const { code, lines, outputs } = await runStep(inputs, (await githubTokenService(world)).env);
  expect({ code, outputs }).toEqual({ code: 1, outputs: {} });
  expect(lines.at(-1)).toMatch(
    new RegExp(`^::error::Login refused.* Request id: ${world.service.logs().at(-1).request_id}$`),
  );
  expect(front.requests).toHaveLength(2);
  expect(front.requests[0].body).not.toBe(front.requests[1].body);
});

it.each([
  ["a command", { error_description: "No.\n::stop-commands::x" }, "::error::No.%0A::stop-commands::x"],
  [
    "an output",
    { access_token: "a.b.c\nevil=1", expires_in: 60 },
    "::error::The reply (200) is not Tokenferry's. Check the input url.",
  ],
])("does not let a reply smuggle in %s", async (_name, body, line) => {
  const { url } = await serve(() => Response.json(body));
  const { lines, outputs } = await runStep({ url, "client-id": "c" }, (await githubTokenService(world)).env);
  expect([lines.slice(1), outputs]).toEqual([[line], {}]);
});

it.each([
  [{ url: "" }, "Set the input url"],
  [{ url: "http://id.example.com" }, "must use https"],
  [{ "client-id": "" }, "client-id or method-id"],
  [{ "method-id": 1 }, "not both"],
  [{ "client-id": "", "method-id": 1 }, "Set the input audience"],
  [{}, "id-token: write"],
])("fails the step for %j", async (inputs, message) => {
  const { code, lines } = await runStep({ url: world.issuer, "client-id": "c", ...inputs }, {});
  expect(code).toBe(1);
  expect(lines).toEqual([expect.stringMatching(new RegExp(`^::error::.*${message}`))]);
});
