import * as v from "valibot";
import { sleep } from "../util/async.ts";
import { invalidField } from "../util/errors.ts";
import { JsonError, type JsonLimits, type JsonObject } from "../util/json.ts";
import { parseJsonInPieces } from "../util/json-in-pieces.ts";
import { excerpt } from "../util/redaction.ts";
import { toBase64, utf8 } from "../util/text.ts";
import type { Mutation } from "./mutate.ts";
import { type Pod, podSchema } from "./pod.ts";

/** The API server takes objects of up to 3 MiB. */
export const MAX_REVIEW_BYTES = 4 * 1024 * 1024;
const LARGE_REVIEW_LENGTH = 256 * 1024;
/** Managed fields repeat the pod's own nesting, several levels down, and have a name for each of its variables. */
const REVIEW_LIMITS: JsonLimits = { depth: 100, values: 400_000, names: 50_000 };

export const REVIEW_TYPE = { apiVersion: "admission.k8s.io/v1", kind: "AdmissionReview" } as const;

const reviewSchema = v.object({
  apiVersion: v.literal(REVIEW_TYPE.apiVersion),
  kind: v.literal(REVIEW_TYPE.kind),
  request: v.object({
    uid: v.pipe(v.string(), v.nonEmpty(), v.maxLength(128)),
    kind: v.nullish(v.object({ group: v.nullish(v.string()), kind: v.string() })),
    subResource: v.nullish(v.string()),
    operation: v.string(),
    namespace: v.nullish(v.string()),
    object: v.nullish(v.unknown()),
  }),
});

export interface Review {
  uid: string;
  /** From the request: a controller's pod does not name its own. */
  namespace: string;
  /** Undefined unless a pod is being created. Its volumes and variables cannot change later. */
  pod: Pod | undefined;
}

export async function readReview(text: string): Promise<Review> {
  const { request } = readAs(reviewSchema, await parseReview(text), []);
  const { uid, kind, subResource, operation, namespace, object } = request;
  const isPod = !kind || (kind.kind === "Pod" && !kind.group);
  const isCreation = operation === "CREATE" && !subResource;
  const pod = isPod && isCreation ? readAs(podSchema, object, ["request", "object"]) : undefined;
  // Checking a large pod and patching it are both long work, so other requests run in between.
  if (text.length > LARGE_REVIEW_LENGTH) await sleep(0);
  return { uid, namespace: namespace ?? "", pod };
}

async function parseReview(text: string): Promise<unknown> {
  if (text.trim() === "") throw invalidField("body", "is empty. Send an AdmissionReview.");
  try {
    return await parseJsonInPieces(text, REVIEW_LIMITS);
  } catch (error) {
    throw error instanceof JsonError ? invalidField("body", error.message) : error;
  }
}

/** Not valibot's message: it quotes the value, and a pod's may be a secret. */
function readAs<Output>(schema: v.GenericSchema<unknown, Output>, input: unknown, root: string[]): Output {
  const result = v.safeParse(schema, input, { abortEarly: true });
  if (result.success) return result.output;
  const path = [...root, ...(result.issues[0].path ?? []).map(({ key }) => excerpt(String(key), 64))];
  throw invalidField(
    path.join(".") || "body",
    `is missing, or not as in an ${REVIEW_TYPE.apiVersion} AdmissionReview.`,
  );
}

export function allowingReview(uid: string, { patch, warnings }: Mutation): JsonObject {
  // The API server refuses a patchType that comes without a patch.
  const changes = patch.length > 0 && {
    patchType: "JSONPatch",
    patch: toBase64(utf8.encode(JSON.stringify(patch))),
  };
  return {
    ...REVIEW_TYPE,
    response: { uid, allowed: true, ...changes, ...(warnings.length > 0 && { warnings }) },
  };
}

export function denyingReview(uid: string, code: 400 | 503, message: string): JsonObject {
  return { ...REVIEW_TYPE, response: { uid, allowed: false, status: { code, message } } };
}
