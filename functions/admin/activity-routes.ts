import { NO_METHOD } from "../../shared/activity/login-records.ts";
import {
  detailedFeed,
  FEED_FIELDS,
  feedQuery,
  getRefusal,
  listRefusals,
  presentRefusal,
} from "../../shared/admin/activity/refusals.ts";
import { listWorkloads, workloadQuery } from "../../shared/admin/activity/workloads.ts";
import { getItem } from "../../shared/admin/collections/crud.ts";
import { methods } from "../../shared/admin/resources/methods/methods.ts";
import { validate } from "../../shared/util/schema.ts";
import { jsonReply } from "../http/app.ts";
import { type AdminApi, idInPath, queryOf } from "./api.ts";

/** Who got in, and who did not. */
export function addActivityRoutes(api: AdminApi): void {
  api("GET", "/workloads", "read", async (c, { services }) =>
    jsonReply(c, await listWorkloads(services, validate(workloadQuery, queryOf(c)))),
  );

  api("GET", "/methods/:id/refusals", "read", async (c, { services }) => {
    const { id } = await getItem(services, methods, idInPath(c));
    const { request_id: wanted } = queryOf(c);
    const items = (await listRefusals(services, id)).filter(
      ({ request_id }) => request_id === (wanted ?? request_id),
    );
    return jsonReply(c, { items: items.map(presentRefusal), next_cursor: null });
  });
  api("GET", "/refusals", "read", async (c, { services }) => {
    const given = queryOf(c);
    // Without `all`, the other parameters are ignored, and so are not validated.
    if (validate(FEED_FIELDS.all, given.all, "all"))
      return jsonReply(c, await detailedFeed(services, validate(feedQuery, given)));
    return jsonReply(c, {
      items: (await listRefusals(services, NO_METHOD)).map(presentRefusal),
      next_cursor: null,
    });
  });
  api("GET", "/refusals/:request_id", "read", async (c, { services }) =>
    jsonReply(c, presentRefusal(await getRefusal(services, c.req.param("request_id") ?? ""))),
  );
}
