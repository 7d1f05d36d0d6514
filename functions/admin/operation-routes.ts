import { readBackupPage } from "../../shared/admin/backup/backup.ts";
import { restoreRecord } from "../../shared/admin/backup/restore.ts";
import { revoke } from "../../shared/admin/resources/revocations.ts";
import { listKeys, reportKeys, withdrawKey } from "../../shared/admin/resources/signing-keys.ts";
import { reseal } from "../../shared/admin/secret/reseal.ts";
import { jsonReply } from "../http/app.ts";
import { type AdminApi, heldReply, queryOf, readAdminBody } from "./api.ts";

/** Keys, the secret, revocation, backup and restore. */
export function addOperationRoutes(api: AdminApi): void {
  api("GET", "/keys", "read", async (c, { services }) =>
    jsonReply(c, { ...(await reportKeys(services)), next_cursor: null }),
  );
  api("POST", "/keys/:kid/withdraw", "write", async (c, context) => {
    const kid = c.req.param("kid") ?? "";
    await withdrawKey(context, kid);
    const keys = await listKeys(context.services);
    const warnings = keys.some(({ state }) => state === "active")
      ? []
      : ["No key is left to sign, so logins fail until you add one."];
    return jsonReply(c, { kid, state: "withdrawn", ...keys.find((key) => key.kid === kid), warnings });
  });

  api("POST", "/revocations", "write", async (c, context) =>
    jsonReply(c, await revoke(context, await readAdminBody(c))),
  );

  api("POST", "/secret/reseal", "write", async (c, context) => jsonReply(c, await reseal(context)));

  api("GET", "/backup", "backup", async (c, context) =>
    jsonReply(c, await readBackupPage(context, queryOf(c))),
  );
  api("POST", "/restore", "write", async (c, context) => {
    const { result, warnings, approval } = await restoreRecord(context, await readAdminBody(c));
    return approval
      ? heldReply(c, context.services, approval, { warnings })
      : jsonReply(c, { result, warnings });
  });
}
