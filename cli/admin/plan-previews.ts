import { concernsAnyone, type Preview } from "../../shared/admin/resources/methods/preview.ts";
import { connectionIdsOf } from "../../shared/model/configuration.ts";
import type { JsonObject } from "../../shared/util/json.ts";
import { inBatches } from "../in-batches.ts";
import { type AdminClient, ApiError } from "./api-client.ts";
import { foldedName } from "./config-file.ts";
import { type FutureConnections, idsOf } from "./plan-methods.ts";
import { type ListedMethod, PATH_OF, type Step } from "./step.ts";

/** The fields of a connection that a login depends on. */
const AFFECTS_LOGINS = /^(disabled|scopes|audience|require_binding|token_format):/;

interface Trial {
  /** The one that shows it. */
  step: Step;
  /** With no id, it is new. */
  method: { id?: number; name: string };
  body: JsonObject;
}

/** Each stored method that the plan changes or deletes, or whose connection it changes, as all the steps leave it. */
function trialsOf(steps: Step[], methods: ListedMethod[], future: FutureConnections): Trial[] {
  const ofKind = (kind: Step["kind"]): Step[] => steps.filter((step) => step.kind === kind);
  const stepOfMethod = new Map(ofKind("method").map((step) => [step.existing?.id, step]));
  const connectionSteps = ofKind("app_connection").filter(
    ({ action, changes }) => action === "create" || changes.some((line) => AFFECTS_LOGINS.test(line)),
  );
  const byId = new Map(connectionSteps.map((step) => [step.existing?.id, step]));
  const byName = new Map(connectionSteps.map((step) => [foldedName(step.name), step]));

  // A new method can make the logins of its connection's other methods ambiguous.
  const inUse = new Set(methods.map(({ app_connection_id }) => app_connection_id));
  const creations = ofKind("method")
    .filter(({ action, body }) => action === "create" && inUse.has(Number(body?.app_connection_id)))
    .map((step): Trial => ({ step, method: { name: step.name }, body: step.body ?? {} }));

  const changes = methods.flatMap((method): Trial | [] => {
    const own = stepOfMethod.get(method.id);
    if (own?.action === "delete") return { step: own, method, body: { disabled: true } };
    const ids = own?.connections ? idsOf(own.connections, future) : connectionIdsOf(method);
    const changing = ids.map((id, index) =>
      own?.connections ? byName.get(own.connections[index] ?? "") : byId.get(id),
    );
    const app_connections = changing.flatMap((step, index) => {
      const { client_id, ...body } = step?.body ?? {};
      return step ? { ...body, id: ids[index] } : [];
    });
    const step = own ?? changing.find(Boolean);
    return step ? { step, method, body: { ...own?.body, app_connections } } : [];
  });
  return [...changes, ...creations];
}

/** Gives the steps their previews. If nothing can be known of any workload, it says why. */
export async function addPreviews(
  api: AdminClient,
  steps: Step[],
  methods: ListedMethod[],
  future: FutureConnections,
): Promise<string | undefined> {
  const previews = await inBatches(trialsOf(steps, methods, future), async ({ step, method, body }) => {
    const { body: preview } = await api.call<Preview>(
      "POST",
      `${PATH_OF.method}${method.id ? `/${method.id}` : ""}/preview`,
      body,
    );
    return { step, preview: { method: method.name, ...preview } };
  }).catch((error: unknown) => {
    if (error instanceof ApiError && [404, 405].includes(error.status)) return undefined;
    throw error;
  });
  if (!previews)
    return "The service cannot preview these changes: it is of an earlier version, or a method has just been deleted.";
  const off = previews.find(({ preview }) => preview.retention_days === 0);
  if (off) return off.preview.warnings[0];

  for (const { step, preview } of previews) {
    const isOwn = step.kind === "method" && step.action !== "create";
    if (!isOwn && !concernsAnyone(preview) && !preview.incomplete) continue;
    step.previews ??= [];
    step.previews.push(preview);
  }
  return undefined;
}
