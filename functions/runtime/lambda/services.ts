import type { AwsAccess } from "../../../shared/net/aws-call.ts";
import { measuredFetch } from "../../../shared/net/measured-fetch.ts";
import { createServices, type Services } from "../../../shared/services.ts";
import type { PublisherClass } from "../../../shared/signing/key-ledger.ts";
import { kmsKeys } from "../../../shared/signing/kms-keys.ts";
import { DynamoStore } from "../../../shared/store/dynamodb/dynamodb-store.ts";
import { sharePendingTasks } from "../../../shared/util/async.ts";
import type { Environment } from "../../../shared/util/environment.ts";
import { credentialSettings, kmsSettings, tableSettings } from "../aws-settings.ts";
import { createNodeFetch } from "../node/fetch.ts";
import { deploymentSettings } from "../settings.ts";
import { log } from "./log.ts";

export function lambdaServices(env: Environment, Publisher?: PublisherClass): Services {
  const deployment = deploymentSettings(env);
  // The role's credentials are in the environment, and outlast the instance.
  const credentials = credentialSettings(env);
  const now = Date.now;
  const fetch = measuredFetch(createNodeFetch(env), log, now);
  const access: AwsAccess = { fetch, credentials: () => credentials };
  const coalesce = sharePendingTasks();
  return createServices(
    {
      ...deployment,
      trustsPrivateCa: true,
      fetch,
      now,
      coalesce,
      store: new DynamoStore({ ...tableSettings(env), ...access, now }),
      deployedKeys: kmsKeys({ ...kmsSettings(env), ...access, now, coalesce, log }),
      log,
    },
    Publisher,
  );
}
