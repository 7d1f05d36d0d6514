import { oidc } from "../../../support/workloads.ts";
import { MANY_CLAIMS, nameOf, objectOf, times } from "./inputs.ts";
import { methodBody } from "./records.ts";

/** Subjects that start and end alike, and turn out to be apart only at their last separator. */
const longSubject = (n: number) => `c:${"{{claims.a}}:".repeat(36)}${nameOf(n)}:{{claims.a}}`;

export async function templateCases(world, measure) {
  const asAdmin = (route: string, input: string, status: number, request) =>
    measure(route.replace(" ", " /workload-identity"), input, status, { headers: world.asAdmin, ...request });
  const connection = await world.save("/app-connections", { name: "templates" });
  const body = (fields) => methodBody({ connection }, oidc.config(world), { tags: ["templated"], ...fields });
  for (let n = 0; n < 10 * world.crowd; n++)
    await world.save("/methods", body({ token_subject: longSubject(n) }));

  const crowd = "many long subjects at one audience";
  const { id } = await asAdmin("POST /methods", crowd, 201, {
    json: body({ token_subject: `c:${"a".repeat(480)}{{claims.a}}` }),
  });
  await asAdmin("GET /methods", crowd, 200, { query: "limit=1000&tag=templated" });
  const setup = { parameters: connection, query: `for=aws&method_id=${id}`, says: "may match" };
  await asAdmin("GET /app-connections/:id/setup", crowd, 200, setup);
  await (await world.inConsole(measure))("GET /connections/:id/setup", crowd, 200, setup);
  await asAdmin("GET /app-connections/:id/setup", "many methods of 1 MB", 200, {
    parameters: world.crowded,
    query: "for=aws",
  });

  for (const [input, token_claims] of Object.entries({
    "the most braces": { a: "{".repeat(16_000) },
    "one long path": { a: `{{claims.${"a.".repeat(8000)}}}` },
    "the most claims": objectOf(30_000, 0),
  }))
    await asAdmin("POST /methods/validate", input, 400, {
      json: body({ token_claims }),
      says: "token_claims",
    });

  const copies = await world.save(
    "/methods",
    body({ token_claims: { a: times(900, () => "{{claims.a}}") } }),
  );
  const json = { method_id: copies.id, ...(await oidc.credential(world, { claims: { a: MANY_CLAIMS } })) };
  await measure("POST /workload-identity/login", "one large claim in the most places", 401, { json });
}
