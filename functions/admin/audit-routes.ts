import { auditQuery, listAudit } from "../../shared/admin/changes/audit.ts";
import { extendChain } from "../../shared/admin/changes/audit-chain.ts";
import { createPace } from "../../shared/util/pace.ts";
import { validate } from "../../shared/util/schema.ts";
import { showInvisible } from "../../shared/util/text.ts";
import { jsonReply } from "../http/app.ts";
import { type AdminApi, queryOf } from "./api.ts";

export function addAuditRoutes(api: AdminApi): void {
  api("GET", "/audit/head", "read", async (c, { services }) => jsonReply(c, await extendChain(services)));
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
