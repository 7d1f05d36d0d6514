import { variable } from "../../shared/util/environment.ts";
import { call, readUrl } from "../call.ts";
import { noCredential } from "../errors.ts";
import { directFetch } from "../transport.ts";
import { requireJwt } from "./jwt-text.ts";
import { requireSuccess } from "./platform-reply.ts";
import type { Source } from "./source.ts";

const NAME = "Google's metadata server";
const PATH = "/computeMetadata/v1/instance/service-accounts/default/identity";
const CURE = "Attach a service account. On GKE, annotate the pod's with iam.gke.io/gcp-service-account.";

export const googleSource: Source = {
  signs: ["GCE_METADATA_HOST", "K_SERVICE", "CLOUD_RUN_JOB", "CLOUD_RUN_WORKER_POOL", "GAE_SERVICE"],
  mintsAnew: true,
  open({ env, audience }) {
    const host = variable(env, "GCE_METADATA_HOST") ?? "metadata.google.internal";
    const url = new URL(PATH, readUrl("GCE_METADATA_HOST", host.includes("://") ? host : `http://${host}`));
    // Without format=full, Compute Engine leaves out the email that most methods pin.
    url.search = new URLSearchParams({ audience: audience("service"), format: "full" }).toString();

    return async () => {
      const reply = await call(directFetch(), NAME, url, { headers: { "metadata-flavor": "Google" } });
      requireSuccess(reply, NAME, CURE);
      if (reply.headers.get("metadata-flavor") !== "Google")
        throw noCredential(`${url.origin} is not ${NAME}.`);
      return requireJwt(reply.text, `The reply of ${NAME}`);
    };
  },
};
