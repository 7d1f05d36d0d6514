import { getItem } from "../../shared/admin/collections/crud.ts";
import { checkMethod, explain } from "../../shared/admin/resources/methods/diagnose.ts";
import { methods } from "../../shared/admin/resources/methods/methods.ts";
import { previewPatch, proposeTightening } from "../../shared/admin/resources/methods/proposals.ts";
import { MAX_LOGIN_BYTES } from "../../shared/login/request.ts";
import { jsonReply } from "../http/app.ts";
import { readJsonObject } from "../http/body.ts";
import { type AdminApi, idInPath, readAdminBody } from "./api.ts";
import { addCollectionRoutes } from "./collection-routes.ts";

export function addMethodRoutes(api: AdminApi): void {
  addCollectionRoutes(api, "/methods", methods);

  api("POST", "/methods/:id/explain", "read", async (c, { services }) => {
    const method = await getItem(services, methods, idInPath(c));
    return jsonReply(c, await explain(services, method, await readJsonObject(c, MAX_LOGIN_BYTES)));
  });
  api("POST", "/methods/:id/check", "read", async (c, { services }) =>
    jsonReply(c, await checkMethod(services, await getItem(services, methods, idInPath(c)))),
  );
  api("POST", "/methods/preview", "read", async (c, { services }) =>
    jsonReply(c, await previewPatch(services, undefined, await readAdminBody(c))),
  );
  api("POST", "/methods/:id/preview", "read", async (c, { services }) =>
    jsonReply(c, await previewPatch(services, idInPath(c), await readAdminBody(c))),
  );
  api("GET", "/methods/:id/tighten", "read", async (c, { services }) =>
    jsonReply(c, await proposeTightening(services, await getItem(services, methods, idInPath(c)))),
  );
}
