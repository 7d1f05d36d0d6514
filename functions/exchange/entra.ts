import { notFound } from "../../shared/util/errors.ts";
import { type AppContext, jsonReply, type Routes } from "../http/app.ts";
import { discoveryDocument, PUBLIC_DOCUMENT } from "./documents.ts";
import { answerTokenRequest } from "./token.ts";

/** The tenant means nothing here: the client id names the method. */
function tenantOf(c: AppContext): string {
  const tenant = c.req.param("tenant") ?? "";
  if (!/^[A-Za-z0-9][\w.-]{0,252}$/.test(tenant)) throw notFound("such tenant: use a GUID or a domain name");
  return tenant;
}

/** Entra's paths, for the Azure Identity SDK with AZURE_AUTHORITY_HOST pointed here. */
export const entraRoutes: Routes = (app, services) => {
  app.get("/:tenant/v2.0/.well-known/openid-configuration", (c) => {
    const authority = `${services.issuer}/${tenantOf(c)}`;
    const document = {
      ...discoveryDocument(services),
      issuer: `${authority}/v2.0`,
      token_endpoint: `${authority}/oauth2/v2.0/token`,
      // MSAL refuses a document without it, and never calls it for a workload.
      authorization_endpoint: `${authority}/oauth2/v2.0/authorize`,
    };
    return jsonReply(c, document, 200, PUBLIC_DOCUMENT);
  });
  app.post("/:tenant/oauth2/v2.0/token", (c) => answerTokenRequest(c, services));
};
