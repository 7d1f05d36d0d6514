import * as v from "valibot";
import type { Managed } from "../../model/configuration.ts";
import type { Services } from "../../services.ts";
import { readValue } from "../../store/record-io.ts";
import { sha256 } from "../../util/digest.ts";
import { conflict, invalidField, RequestError } from "../../util/errors.ts";
import { canonicalJson, isObject, isSameJson, type JsonObject } from "../../util/json.ts";
import { described, fields, listOf, oneOf, validate, wholeNumber } from "../../util/schema.ts";
import { counted } from "../../util/text.ts";
import { readSettings } from "../access/access-records.ts";
import { isSameActor } from "../access/actor.ts";
import {
  type Approval,
  type HeldChange,
  openApproval,
  RBAC_CHANGE,
  waitingApprovals,
} from "../changes/approval-records.ts";
import { MAX_PAGE_CHARACTERS } from "../changes/paging.ts";
import { type AdminContext, type Change, summaryOf, transactAs } from "../changes/submit.ts";
import { type Collection, nameKey } from "../collections/collection.ts";
import { nameField } from "../collections/common-fields.ts";
import { planChange, planCreation } from "../collections/crud.ts";
import { resourceOf } from "../resources/all.ts";
import { connections } from "../resources/connections.ts";
import { MAX_OTHER_CONNECTIONS } from "../resources/methods/draft.ts";
import { contentOf } from "./approvals.ts";
import { whyRequestLapsed } from "./lapses.ts";
import { Trial } from "./trial.ts";

// Several changes under dual control, which are read as one plan and approved with one action.

const MAX_CHANGES = 1000;

const stepSchema = fields({
  action: oneOf(["create", "update", "delete"]),
  resource: oneOf(["app_connection", "method"]),
  id: v.optional(described(wholeNumber(1), "Of the record to update or delete.")),
  version: v.optional(described(wholeNumber(1), "As If-Match.")),
  body: v.optional(
    described(v.custom<JsonObject>(isObject, "must be an object."), "As for the POST or the PATCH."),
    {},
  ),
  app_connections: v.optional(
    described(
      listOf(nameField, 1 + MAX_OTHER_CONNECTIONS),
      "A method's connections by name, its own first, in place of their ids. They may be new in this batch.",
    ),
  ),
});
type Step = v.InferOutput<typeof stepSchema>;

export const batchSchema = fields({
  changes: v.pipe(v.array(stepSchema, "must be a list."), v.minLength(1, "must not be empty.")),
});

function tooLarge(): RequestError {
  return new RequestError(
    413,
    "payload_too_large",
    `changes: must be at most ${MAX_CHANGES}, with 2 MiB of records in all.`,
  );
}

export function requestBatch(context: AdminContext, body: JsonObject): Promise<Approval> {
  const { services, principal, requestId } = context;
  if (Array.isArray(body.changes) && body.changes.length > MAX_CHANGES) throw tooLarge();
  const steps = validate(batchSchema, body).changes;
  return transactAs(context, "write", async (transaction) => {
    if (!(await readSettings(services)).dual_control)
      throw conflict(
        "Dual control is off, so nothing waits for approval. Make each change by its own route.",
      );
    const request_digest = await sha256(canonicalJson(steps));
    const asked = await askedAlready(context, request_digest);
    if (asked) return asked;

    const trial = new Trial(services, transaction);
    const changes = await planAll(context, trial, steps);
    // The ids that it has handed out are taken, whatever is decided.
    Object.assign(transaction.counters, trial.counters);
    return openApproval(transaction, {
      actor: principal,
      requestId,
      action: RBAC_CHANGE,
      summary: summaryOfAll(changes),
      content: { changes, request_digest },
    });
  });
}

/** So that running `apply` again asks nobody twice. */
async function askedAlready(
  { services, principal }: AdminContext,
  digest: string,
): Promise<Approval | undefined> {
  const own = (await waitingApprovals(services)).filter(
    ({ change_count, requested_by }) => change_count && isSameActor(requested_by, principal),
  );
  // Each can be 2 MiB, and it is nearly always the newest.
  for (const approval of own.slice(0, 5)) {
    const content = await contentOf(services, approval);
    if (
      "changes" in content &&
      content.request_digest === digest &&
      !(await whyRequestLapsed(services, approval, content))
    )
      return approval;
  }
  return undefined;
}

async function planAll({ throwIfLate }: AdminContext, trial: Trial, steps: Step[]): Promise<HeldChange[]> {
  const changes: HeldChange[] = [];
  let characters = 0;
  for (const [index, step] of steps.entries()) {
    throwIfLate();
    try {
      const collection = resourceOf(step.resource) as Collection<Managed>;
      const change = await plan(trial, collection, step);
      if (isSameJson(change.before, change.after)) continue;
      // Or stopping the batch halfway would leave a state that its plan only passes through.
      if (changes.some((other) => other.resource === step.resource && other.change.id === change.id))
        throw invalidField("id", "is changed by an earlier step too. A batch changes each record once.");
      await trial.stage(collection, change);
      changes.push({ resource: step.resource, change });
      characters += JSON.stringify(change).length;
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
      throw new RequestError(error.status, error.code, `changes[${index}]: ${error.message}`);
    }
    if (characters > MAX_PAGE_CHARACTERS) throw tooLarge();
  }
  if (changes.length === 0) throw invalidField("changes", "would change nothing.");
  return changes;
}

async function plan(trial: Trial, collection: Collection<Managed>, step: Step): Promise<Change<Managed>> {
  const { action, id, version, app_connections } = step;
  if ((action === "create") !== (id === undefined))
    throw invalidField(
      "id",
      "is for an update or a deletion, which needs it. A creation may have one in its body.",
    );
  const body = { ...step.body, ...(app_connections && (await linksByName(trial.services, app_connections))) };
  if (id === undefined) return planCreation(trial, collection, body);
  return planChange(trial.services, collection, id, action === "delete" ? null : body, version?.toString());
}

async function linksByName({ store }: Services, names: string[]): Promise<JsonObject> {
  const ids: number[] = [];
  for (const [index, name] of names.entries()) {
    const id = await readValue(store, await nameKey(connections.kind, name));
    if (id === undefined)
      throw invalidField(`app_connections[${index}]`, "names no connection that exists by then.");
    ids.push(id);
  }
  const [app_connection_id, ...other_app_connection_ids] = ids;
  return { app_connection_id, other_app_connection_ids };
}

function summaryOfAll(changes: HeldChange[]): string {
  const named = changes.slice(0, 3).map(({ resource, change }) => summaryOf(resourceOf(resource), change));
  const rest = changes.length - named.length;
  return `${counted(changes.length, "change")}: ${named.join(", ")}${rest > 0 ? `, and ${rest} more` : ""}`;
}
