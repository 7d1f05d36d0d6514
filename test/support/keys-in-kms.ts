import { nodeFetch } from "../../functions/runtime/node/fetch.ts";
import { kmsKeys } from "../../shared/signing/kms-keys.ts";
import { sharePendingTasks } from "../../shared/util/async.ts";
import { AWS_CREDENTIALS } from "./kms.ts";

/** The product's keys over a KMS stand-in. `changes` replaces any of their ports. */
export function keysIn(kms, arns: string[], changes = {}) {
  return kmsKeys({
    arns,
    endpoint: kms.url,
    fetch: nodeFetch,
    credentials: () => AWS_CREDENTIALS,
    now: Date.now,
    coalesce: sharePendingTasks(),
    log: () => undefined,
    ...changes,
  });
}
