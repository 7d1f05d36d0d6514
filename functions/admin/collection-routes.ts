import { presentPage } from "../../shared/admin/changes/paging.ts";
import { type AdminContext, permissionsToChange, type Submitted } from "../../shared/admin/changes/submit.ts";
import type { Collection } from "../../shared/admin/collections/collection.ts";
import {
  createItem,
  deleteItem,
  etagOf,
  getItem,
  listItems,
  previewItem,
  updateItem,
} from "../../shared/admin/collections/crud.ts";
import type { Managed } from "../../shared/model/configuration.ts";
import type { Services } from "../../shared/services.ts";
import type { JsonObject } from "../../shared/util/json.ts";
import { type AppContext, jsonReply } from "../http/app.ts";
import { type AdminApi, heldReply, idInPath, queryOf, readAdminBody } from "./api.ts";

/** `token` is a secret that this one reply shows. */
type Outcome<Item> = Pick<Submitted<Item>, "after" | "approval"> & { before?: Item | null; token?: string };

export function addCollectionRoutes<Item extends Managed>(
  api: AdminApi,
  path: string,
  collection: Collection<Item>,
  create: (context: AdminContext, body: JsonObject) => Promise<Outcome<Item>> = (context, body) =>
    createItem(context, collection, body),
): void {
  const toChange = permissionsToChange(collection);
  const changeWarnings = (before: Item | null, after: Item): string[] =>
    collection.changeWarnings?.({ id: after.id, before, after }) ?? [];

  async function reply(
    c: AppContext,
    services: Services,
    { before = null, after, approval, token }: Outcome<Item>,
    status: 200 | 201 = 200,
  ): Promise<Response> {
    if (approval) return heldReply(c, services, approval, { token });
    if (!after) return c.body(null, 204);
    const [view] = await collection.present([after], services);
    const warnings = view?.warnings && [...changeWarnings(before, after), ...(view.warnings as string[])];
    const location =
      status === 201 ? { location: `${services.issuer}/workload-identity${path}/${after.id}` } : undefined;
    return jsonReply(c, { ...view, warnings, token }, status, { etag: etagOf(after), ...location });
  }

  api("GET", path, "read", async (c, { services }) => {
    const page = await listItems(services, collection, queryOf(c));
    return jsonReply(c, await presentPage(page, (items) => collection.present(items, services, page.query)));
  });
  api("GET", `${path}/:id`, "read", async (c, { services }) =>
    reply(c, services, { after: await getItem(services, collection, idInPath(c)) }),
  );
  for (const target of [path, `${path}/:id`]) {
    api("POST", `${target}/validate`, "read", async (c, { services }) => {
      const { before, after } = await previewItem(
        services,
        collection,
        target === path ? undefined : idInPath(c),
        await readAdminBody(c),
      );
      const warnings = [
        ...changeWarnings(before, after),
        ...((await collection.warnings?.(after, services)) ?? []),
      ];
      return jsonReply(c, {
        before: before && collection.describe(before),
        after: collection.describe(after),
        warnings,
      });
    });
  }
  api("POST", path, toChange, async (c, context) =>
    reply(c, context.services, await create(context, await readAdminBody(c)), 201),
  );
  api("PATCH", `${path}/:id`, toChange, async (c, context) =>
    reply(
      c,
      context.services,
      await updateItem(context, collection, idInPath(c), await readAdminBody(c), c.req.header("if-match")),
    ),
  );
  api("DELETE", `${path}/:id`, toChange, async (c, context) =>
    reply(c, context.services, await deleteItem(context, collection, idInPath(c), c.req.header("if-match"))),
  );
}
