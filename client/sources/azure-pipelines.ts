import { proxyAwareFetch } from "../../outbound/fetch.ts";
import { variable } from "../../shared/util/environment.ts";
import { call, readUrl } from "../call.ts";
import { noCredential } from "../errors.ts";
import { requireJwt } from "./jwt-text.ts";
import { requireSuccess } from "./platform-reply.ts";
import type { Source } from "./source.ts";

const NAME = "Azure Pipelines' token service";
const CURE = "Give the step `env: {SYSTEM_ACCESSTOKEN: $(System.AccessToken)}`.";

/** Azure DevOps fixes the audience, and ignores one that is asked for. */
export const azurePipelinesSource: Source = {
  signs: ["SYSTEM_OIDCREQUESTURI", "TF_BUILD"],
  mintsAnew: true,
  open({ env, givenAudience }) {
    const address = variable(env, "SYSTEM_OIDCREQUESTURI");
    if (!address)
      throw noCredential(
        "SYSTEM_OIDCREQUESTURI is not set, so the Azure Pipelines job cannot ask for a token. Pass it on to the container, or name another source with --source.",
      );
    const bearer = variable(env, "SYSTEM_ACCESSTOKEN");
    // A macro that names no variable is passed on as it was written.
    if (!bearer || bearer.startsWith("$("))
      throw noCredential(`The Azure Pipelines job cannot ask for a token. ${CURE}`);
    const url = readUrl("SYSTEM_OIDCREQUESTURI", address);
    url.searchParams.set("api-version", "7.1");
    // Not AZURESUBSCRIPTION_SERVICE_CONNECTION_ID, which Azure's tasks set: that token opens the subscription.
    const connection = variable(env, "TOKENFERRY_SERVICE_CONNECTION_ID");
    if (connection) url.searchParams.set("serviceConnectionId", connection);
    const cure = connection ? `${CURE} A task of this job must name the service connection.` : CURE;
    const headers = {
      authorization: `Bearer ${bearer}`,
      "content-type": "application/json",
      // Or a bad bearer is answered with a redirect to the sign-in page.
      "x-tfs-fedauthredirect": "Suppress",
    };

    return async () => {
      const reply = await call(proxyAwareFetch(env), NAME, url, { method: "POST", headers });
      requireSuccess(reply, NAME, cure);
      return requireJwt(reply.json.oidcToken, `The reply of ${NAME}`, givenAudience);
    };
  },
};
