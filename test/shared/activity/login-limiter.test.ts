import { expect, it } from "vitest";
import { startOidcIssuer } from "../../../cli/demo/stand-ins/oidc.ts";
import { startWorld } from "../../support/provider-world.ts";
import { methodFor, oidc } from "../../support/workloads.ts";

it("counts max_logins_per_minute after verification, across restarts, and starts again a minute later", async () => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const { client, clock } = world;
  const method = await methodFor(world, oidc, {}, { max_logins_per_minute: 5 });
  const stranger = await oidc.credential(world, { subject: "job:other" });
  for (let n = 0; n < 10; n++) expect(await client.verdict(method, stranger)).toBe("401 subject_not_allowed");

  const credential = await oidc.credential(world);
  const verdicts = await Promise.all(Array.from({ length: 12 }, () => client.verdict(method, credential)));
  expect(verdicts.sort()).toEqual([...Array(5).fill("200"), ...Array(7).fill("429 rate_limited")]);

  await world.service.restart();
  clock.advance({ seconds: 20 });
  expect((await client.attempt(method, credential)).headers.get("retry-after")).toBe("40");
  clock.advance({ seconds: 40 });
  expect(await client.verdict(method, credential)).toBe("200");
});
