import { nodeFetch } from "../../../functions/runtime/node/fetch.ts";
import { kmsKeys } from "../../../shared/signing/kms-keys.ts";
import { sharePendingTasks } from "../../../shared/util/async.ts";
import { AWS_CREDENTIALS } from "../../support/kms.ts";

export function keysIn(kms, arns: string[], credentials = AWS_CREDENTIALS) {
  return kmsKeys({
    arns,
    endpoint: kms.url,
    fetch: nodeFetch,
    credentials: () => credentials,
    now: Date.now,
    coalesce: sharePendingTasks(),
    log: () => undefined,
  });
}
