import type { Submitted } from "../../shared/admin/changes/submit.ts";
import {
  type Block,
  blockQuery,
  blocks,
  createBlock,
  getBlock,
  liftBlock,
  listBlocks,
  unseenWarnings,
  updateBlock,
} from "../../shared/admin/resources/blocks.ts";
import type { Services } from "../../shared/services.ts";
import { validate } from "../../shared/util/schema.ts";
import { type AppContext, jsonReply } from "../http/app.ts";
import { type AdminApi, heldReply, idInPath, queryOf, readAdminBody } from "./api.ts";

async function reply(c: AppContext, services: Services, change: Submitted<Block>): Promise<Response> {
  const { before, after, approval } = change;
  if (approval) return heldReply(c, services, approval);
  if (!after) return c.body(null, 204);
  if (before) return jsonReply(c, { ...after, warnings: blocks.changeWarnings?.(change) });
  const location = `${services.issuer}/workload-identity/blocks/${after.id}`;
  return jsonReply(c, { ...after, warnings: await unseenWarnings(services, after) }, 201, { location });
}

export function addBlockRoutes(api: AdminApi): void {
  api("GET", "/blocks", "read", async (c, { services }) =>
    jsonReply(c, await listBlocks(services, validate(blockQuery, queryOf(c)))),
  );
  api("GET", "/blocks/:id", "read", async (c, { services }) =>
    jsonReply(c, await getBlock(services, idInPath(c))),
  );
  api("POST", "/blocks", "write", async (c, context) =>
    reply(c, context.services, await createBlock(context, await readAdminBody(c))),
  );
  api("PATCH", "/blocks/:id", "write", async (c, context) =>
    reply(c, context.services, await updateBlock(context, idInPath(c), await readAdminBody(c))),
  );
  api("DELETE", "/blocks/:id", "write", async (c, context) =>
    reply(c, context.services, await liftBlock(context, idInPath(c))),
  );
}
