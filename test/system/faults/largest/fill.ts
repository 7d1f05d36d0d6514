import { oidc } from "../../../support/workloads.ts";
import { largestClaimRules, largestConfigs, largestConnection, methodBody } from "./records.ts";

/** Saves the largest records of each shape, `crowd` large connections and methods, and ten times as many small methods. */
export async function fillWorld(world, crowd: number) {
  const { save, server } = world;
  const configsOf = (salt: string) => ({
    ...largestConfigs(world, salt),
    "1,000 claim rules": largestClaimRules(world, salt),
  });
  world.connection = await save("/app-connections", largestConnection("largest"));
  world.configs = configsOf("a");
  world.otherConfigs = configsOf("b");
  world.crowd = crowd;
  world.methods = {};
  for (const [input, config] of Object.entries(world.configs))
    world.methods[input] = await save("/methods", methodBody(world, config));

  world.crowded = await save("/app-connections", { name: "crowded" });
  for (let n = 0; n < crowd; n++)
    await save("/methods", methodBody({ connection: world.crowded }, world.configs["1,000 long entries"]));
  for (let n = 0; n < crowd; n++) await save("/app-connections", largestConnection(`connection ${n}`));
  for (let n = 0; n < 10 * crowd; n++)
    await save("/methods", methodBody(world, oidc.config(world), { tags: ["small"] }));

  const credential = await oidc.credential(world);
  await server.login({ method_id: 2 ** 40, ...credential });
  for (let n = 0; n < 20; n++)
    await server.login({ method_id: world.methods["1,000 claim rules"].id, ...credential });
  [world.refusal] = (
    await server.admin("GET", `/methods/${world.methods["1,000 claim rules"].id}/refusals`)
  ).body.items;
}
