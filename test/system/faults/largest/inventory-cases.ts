import { sha256 } from "../../../../shared/util/digest.ts";
import { formsIn } from "../../../support/console.ts";
import { oidc } from "../../../support/workloads.ts";
import { MANY_CLAIMS, nameOf, objectOf, times } from "./inputs.ts";
import { methodBody } from "./records.ts";

/** A full roster, of subjects with the most places at which they could be merged. */
const subjectOf = (n: number) => `job:${"a:".repeat(110)}${nameOf(n)}`;

export async function inventoryCases(world, measure) {
  const api = (route: string, input: string, status: number, request = {}) =>
    measure(route.replace(" ", " /workload-identity"), input, status, { headers: world.asAdmin, ...request });
  const inConsole = await world.inConsole(measure);
  const config = { ...oidc.config(world), allowed_subjects: ["job:.*"] };
  const method = await world.save("/methods", methodBody(world, config, { tags: [] }));
  const credentialOf = (n: number, claims) => oidc.credential(world, { subject: subjectOf(n), claims });
  const json = { method_id: method.id, ...(await credentialOf(0, MANY_CLAIMS)) };
  await measure("POST /workload-identity/login", "a first sighting of 5,000 claims", 200, { json });
  for (let start = 1; start < 1000; start += 37) {
    const logins = times(37, async (n) =>
      world.server.login({ method_id: method.id, ...(await credentialOf(start + n, objectOf(400, 1))) }),
    );
    await Promise.all(logins);
  }

  const input = "1,000 workloads";
  const parameters = { id: method.id, hash: await sha256(subjectOf(1)) };
  await api("GET /workloads", input, 200, {
    query: `limit=1000&method_id=${method.id}`,
    says: '"incomplete":false',
  });
  await api("GET /workloads", "a search that finds nothing", 200, { query: "q=nothing", says: '"items":[]' });
  await api("GET /refusals", "refusals by 1,000 rules", 200, {
    query: "all=true",
    says: "claim_not_allowed",
  });
  for (const rules of ["1,000 regexes", "1,000 long entries", "1,000 claim rules"])
    await api("POST /methods/:id/preview", `${input}, by ${rules}`, 200, {
      parameters,
      json: { config: { allowed_subjects: null, ...world.configs[rules] } },
      says: '"lost":[{',
    });
  await api("POST /methods/preview", "many methods of 1 MB", 200, {
    json: methodBody({ connection: world.crowded }, config),
  });
  await api("GET /methods/:id/tighten", input, 200, { parameters, says: '"patch":{' });

  for (const route of [
    "GET ",
    "GET /expiring",
    "GET /workloads",
    "GET /workloads/:id/:hash",
    "GET /methods/:id",
    "GET /methods/:id/block",
  ])
    await inConsole(route, input, 200, { parameters });
  const [proposal] = formsIn(await inConsole("GET /methods/:id/tighten", input, 200, { parameters })).slice(
    -1,
  );
  await inConsole("POST /methods/:id/tighten", input, 303, { parameters, form: proposal.values });

  const block = await api("POST /blocks", "the longest subject", 201, {
    json: { method_id: method.id, subject: "\x7f".repeat(2048) },
  });
  await api("GET /blocks", "the longest subject", 200);
  await api("GET /blocks/:id", "the longest subject", 200, { parameters: block });
  await api("PATCH /blocks/:id", "the longest reason", 200, {
    parameters: block,
    json: { reason: "a".repeat(500) },
  });
  await inConsole("POST /methods/:id/block", input, 303, { parameters, form: { workload: parameters.hash } });
  await inConsole("GET /blocks", "the longest subject", 200);
  await api("DELETE /blocks/:id", "the longest subject", 204, { parameters: block });
  await inConsole("POST /blocks/:id/lift", "long headers", 303, { parameters: { id: block.id + 1 } });
}
