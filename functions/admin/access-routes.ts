import { readSettings, type Settings } from "../../shared/admin/access/access-records.ts";
import { actorOf } from "../../shared/admin/access/actor.ts";
import { permissionsToChange } from "../../shared/admin/changes/submit.ts";
import { etagOf } from "../../shared/admin/collections/crud.ts";
import { admins, createAdmin, replaceOwnToken } from "../../shared/admin/resources/admins.ts";
import {
  presentSettings,
  settings,
  settingsWarnings,
  updateSettings,
} from "../../shared/admin/resources/settings.ts";
import {
  listSuspensions,
  suspend,
  suspensions,
  unsuspend,
} from "../../shared/admin/resources/suspensions.ts";
import { logOut } from "../../shared/admin/sign-in/command-login.ts";
import { jsonReply } from "../http/app.ts";
import { parseJsonObject, readText } from "../http/body.ts";
import { type AdminApi, heldReply, idInPath, MAX_ADMIN_BYTES, readAdminBody } from "./api.ts";
import { addCollectionRoutes } from "./collection-routes.ts";

/** Who may do what. */
export function addAccessRoutes(api: AdminApi): void {
  api("GET", "/whoami", ["read", "ask"], async (c, { principal }) =>
    jsonReply(c, { ...actorOf(principal), permissions: principal.permissions, expires_at: principal.endsAt }),
  );
  api("POST", "/logout", "read", async (c, context) => {
    await logOut(context);
    return c.body(null, 204);
  });

  addCollectionRoutes(api, "/admins", admins, createAdmin);
  api("POST", "/admins/:id/token", "read", async (c, context) => {
    const { admin, token } = await replaceOwnToken(
      context,
      c.req.param("id") === "me" ? context.principal.id : idInPath(c),
    );
    return jsonReply(c, { ...admins.describe(admin), token });
  });

  api("GET", "/suspensions", "read", async (c, { services }) =>
    jsonReply(c, { items: await listSuspensions(services), next_cursor: null }),
  );
  api("POST", "/admins/:id/suspend", "write", async (c, context) => {
    const { services } = context;
    const text = await readText(c, MAX_ADMIN_BYTES);
    // With no body too: in an emergency, people send the shortest request that they can think of.
    const { after } = await suspend(context, idInPath(c), text.trim() ? parseJsonObject(text) : {});
    return jsonReply(c, {
      ...after,
      suspended: true,
      warnings: await settingsWarnings(await readSettings(services), services),
    });
  });
  api("POST", "/admins/:id/unsuspend", permissionsToChange(suspensions), async (c, context) => {
    const change = await unsuspend(context, idInPath(c));
    if (change.approval) return heldReply(c, context.services, change.approval);
    return jsonReply(c, {
      ...change.after,
      suspended: false,
      warnings: suspensions.changeWarnings?.(change),
    });
  });

  api("GET", "/settings", "read", async (c, context) => {
    const current = await readSettings(context.services);
    return jsonReply(c, await presentSettings(current, context), 200, { etag: etagOf(current) });
  });
  api("PATCH", "/settings", permissionsToChange(settings), async (c, context) => {
    const change = await updateSettings(context, await readAdminBody(c), c.req.header("if-match"));
    if (change.approval) return heldReply(c, context.services, change.approval);
    const saved = change.after as Settings;
    const view = await presentSettings(saved, context);
    const warnings = [...(settings.changeWarnings?.(change) ?? []), ...view.warnings];
    return jsonReply(c, { ...view, warnings }, 200, { etag: etagOf(saved) });
  });
}
