import { NO_METHOD } from "../../shared/activity/login-records.ts";
import { getItem } from "../../shared/admin/collections/crud.ts";
import { checkMethod, explain } from "../../shared/admin/resources/methods/diagnose.ts";
import { getRefusal, listRefusals } from "../../shared/admin/resources/methods/health.ts";
import { methods } from "../../shared/admin/resources/methods/methods.ts";
import { MAX_LOGIN_BYTES } from "../../shared/login/request.ts";
import { jsonReply } from "../http/app.ts";
import { readJsonObject } from "../http/body.ts";
import { type AdminApi, idInPath, queryOf } from "./api.ts";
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

  api("GET", "/methods/:id/refusals", "read", async (c, { services }) => {
    const { id } = await getItem(services, methods, idInPath(c));
    const { request_id: wanted } = queryOf(c);
    const items = (await listRefusals(services, id)).filter(
      ({ request_id }) => request_id === (wanted ?? request_id),
    );
    return jsonReply(c, { items, next_cursor: null });
  });
  api("GET", "/refusals", "read", async (c, { services }) =>
    jsonReply(c, { items: await listRefusals(services, NO_METHOD), next_cursor: null }),
  );
  api("GET", "/refusals/:request_id", "read", async (c, { services }) =>
    jsonReply(c, await getRefusal(services, c.req.param("request_id") ?? "")),
  );
}
