import { readSettings } from "../../shared/admin/access/access-records.ts";
import { actorOf } from "../../shared/admin/access/actor.ts";
import { auditQuery, listAudit } from "../../shared/admin/changes/audit.ts";
import { etagOf } from "../../shared/admin/collections/crud.ts";
import { admins, createAdmin, replaceOwnToken } from "../../shared/admin/resources/admins.ts";
import { presentSettings, updateSettings } from "../../shared/admin/resources/settings.ts";
import { createPace } from "../../shared/util/pace.ts";
import { validate } from "../../shared/util/schema.ts";
import { showInvisible } from "../../shared/util/text.ts";
import { jsonReply } from "../http/app.ts";
import { type AdminApi, heldReply, idInPath, queryOf, readAdminBody } from "./api.ts";
import { addCollectionRoutes } from "./collection-routes.ts";

/** Who may do what, and who did. */
export function addAccessRoutes(api: AdminApi): void {
  api("GET", "/whoami", ["read", "ask"], async (c, { principal }) =>
    jsonReply(c, { ...actorOf(principal), permissions: principal.permissions }),
  );

  addCollectionRoutes(api, "/admins", admins, createAdmin);
  api("POST", "/admins/:id/token", "read", async (c, context) => {
    const { admin, token } = await replaceOwnToken(
      context,
      c.req.param("id") === "me" ? context.principal.id : idInPath(c),
    );
    return jsonReply(c, { ...admins.describe(admin), token });
  });

  api("GET", "/settings", "read", async (c, context) => {
    const current = await readSettings(context.services);
    return jsonReply(c, await presentSettings(current, context), 200, { etag: etagOf(current) });
  });
  api("PATCH", "/settings", "write", async (c, context) => {
    const { after, approval } = await updateSettings(
      context,
      await readAdminBody(c),
      c.req.header("if-match"),
    );
    if (approval) return heldReply(c, context.services, approval);
    return jsonReply(
      c,
      after && (await presentSettings(after, context)),
      200,
      after ? { etag: etagOf(after) } : {},
    );
  });

  api("GET", "/audit", "read", async (c, { services }) => {
    const query = validate(auditQuery, queryOf(c));
    const page = await listAudit(services, query);
    if (query.format !== "jsonl") return jsonReply(c, page);
    const pace = createPace();
    let lines = "";
    for (const entry of page.items) {
      const line = JSON.stringify(entry);
      await pace(line.length / 10);
      lines += `${showInvisible(line)}\n`;
    }
    return c.body(lines, 200, {
      "content-type": "application/x-ndjson",
      "cache-control": "no-store",
      ...(page.next_cursor && { "x-next-cursor": page.next_cursor }),
    });
  });
}
