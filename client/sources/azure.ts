import { variable } from "../../shared/util/environment.ts";
import { call, isTransient, type Reply, readUrl } from "../call.ts";
import { noCredential } from "../errors.ts";
import { directFetch } from "../transport.ts";
import { requireJwt } from "./jwt-text.ts";
import { requireSuccess } from "./platform-reply.ts";
import type { ReadCredential, Source, SourceContext } from "./source.ts";

const CURE =
  "Assign a managed identity, and name a user-assigned one in AZURE_CLIENT_ID. The audience must be an app registration's Application ID URI.";

/** Also Azure Functions and Container Apps. */
export const appServiceSource: Source = {
  // Not IDENTITY_ENDPOINT: Azure Arc sets that too, and speaks another protocol.
  signs: ["IDENTITY_HEADER"],
  open(context) {
    const endpoint = variable(context.env, "IDENTITY_ENDPOINT");
    const secret = variable(context.env, "IDENTITY_HEADER");
    if (!endpoint || !secret)
      throw noCredential(
        "IDENTITY_ENDPOINT and IDENTITY_HEADER are not both set. Assign the app a managed identity.",
      );
    return managedIdentity(context, {
      name: "App Service's identity endpoint",
      url: readUrl("IDENTITY_ENDPOINT", endpoint),
      version: "2019-08-01",
      headers: { "x-identity-header": secret },
      passingStatuses: [],
    });
  },
};

export const imdsSource: Source = {
  signs: ["AZURE_POD_IDENTITY_AUTHORITY_HOST"],
  open(context) {
    const host = variable(context.env, "AZURE_POD_IDENTITY_AUTHORITY_HOST") ?? "http://169.254.169.254";
    return managedIdentity(context, {
      name: "Azure's metadata service",
      url: new URL("/metadata/identity/oauth2/token", readUrl("AZURE_POD_IDENTITY_AUTHORITY_HOST", host)),
      version: "2018-02-01",
      headers: { metadata: "true" },
      // IMDS gives these while it is being updated.
      passingStatuses: [404, 410],
    });
  },
};

interface Endpoint {
  name: string;
  url: URL;
  version: string;
  headers: Record<string, string>;
  passingStatuses: number[];
  /** For an endpoint that answers 401 first: the Authorization with which to ask again. */
  answerChallenge?(challenge: Reply): Promise<string>;
  /** For an endpoint that may ignore `client_id`, and give the machine's own token. */
  mustConfirmClientId?: true;
}

export function managedIdentity({ env, audience }: SourceContext, endpoint: Endpoint): ReadCredential {
  const { name, url, version, headers, passingStatuses, answerChallenge } = endpoint;
  url.searchParams.set("api-version", version);
  url.searchParams.set("resource", audience("service"));
  const clientId = variable(env, "AZURE_CLIENT_ID");
  if (clientId) url.searchParams.set("client_id", clientId);

  return async () => {
    let reply = await call(directFetch(), name, url, { headers });
    if (reply.status === 401 && answerChallenge) {
      const authorization = await answerChallenge(reply);
      reply = await call(directFetch(), name, url, { headers: { ...headers, authorization } });
    }
    const code = /AADSTS\d{5,7}/.exec(reply.text)?.[0];
    const isPassing = isTransient(reply) || passingStatuses.includes(reply.status);
    requireSuccess(reply, name, code ? `Entra says ${code}. ${CURE}` : CURE, isPassing);
    const isConfirmed = String(reply.json.client_id).toLowerCase() === clientId?.toLowerCase();
    if (clientId && endpoint.mustConfirmClientId && !isConfirmed)
      throw noCredential(
        `${name} did not confirm the identity in AZURE_CLIENT_ID. Update it, or unset that variable to use the machine's own identity.`,
      );
    return requireJwt(reply.json.access_token, `The reply of ${name}`);
  };
}
