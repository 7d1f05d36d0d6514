import { startOidcIssuer } from "../../cli/demo/stand-ins/oidc.ts";
import { startDeployment } from "./in-process.ts";
import { forThisTest } from "./lifetime.ts";
import { methodFor, oidc } from "./workloads.ts";

/** Adds helpers for methods that admit many subjects of the OIDC stand-in. */
export function withWorkloads(world) {
  const { client } = world;
  const wide = (config = {}, fields = {}) =>
    methodFor(world, oidc, { allowed_subjects: undefined, subject: "job:*", ...config }, fields);
  const login = async (method, subject: string, claims = {}, more = {}) =>
    client.login({ method_id: method.id, ...(await oidc.credential(world, { subject, claims })), ...more });
  const read = async (path: string) => (await client.admin("GET", path)).body;
  const preview = async (method, patch) =>
    (await client.admin("POST", `/methods/${method.id}/preview`, patch)).body;
  return { ...world, wide, login, read, preview };
}

/** One instance with no socket, on a clock that the test moves. */
export async function startSeenWorld() {
  const deployment = await startDeployment();
  const standIn = await forThisTest(startOidcIssuer({ now: deployment.clock.now }));
  return withWorkloads({ ...deployment, ...deployment.startInstance(), oidc: standIn });
}

export const subjectsIn = (items) => items.map(({ subject }) => subject);

/** The subjects in each of a preview's lists that has any. */
export function listsOf(preview) {
  const names = ["kept", "lost", "gained", "unknown", "still_refused"].filter(
    (name) => preview[name].length > 0,
  );
  return Object.fromEntries(names.map((name) => [name, subjectsIn(preview[name])]));
}
