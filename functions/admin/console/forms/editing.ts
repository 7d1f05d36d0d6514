import type { Collection } from "../../../../shared/admin/collections/collection.ts";
import { deleteItem, getItem, requireMatch, updateItem } from "../../../../shared/admin/collections/crud.ts";
import type { Managed } from "../../../../shared/model/configuration.ts";
import { idInPath } from "../../api.ts";
import { afterChange } from "../replies.ts";
import type { AdminVisit, Pages } from "../visit.ts";
import { fieldsOf, type Section } from "./fields.ts";
import { type Form, formPage, submitForm } from "./form.ts";
import { patchOf, valuesOf } from "./values.ts";

/** The version that the page was made from, as an If-Match. Without one, nothing matches. */
export function postedVersion({ form }: AdminVisit): string {
  return /^\d+$/.exec(form.get("version") ?? "")?.[0] ?? "0";
}

/** Editing and deleting, which all collections share. */
export function addEditing<Item extends Managed>(
  pages: Pages,
  [path, label]: [path: string, label: string],
  collection: Collection<Item>,
  sectionsOf: (item: Item, visit: AdminVisit) => Section[] | Promise<Section[]>,
): void {
  async function open(visit: AdminVisit, version?: string): Promise<{ item: Item; form: Form }> {
    const item = await getItem(visit.services, collection, idInPath(visit.c));
    const home = `${path}/${item.id}`;
    const form: Form = {
      title: `Edit ${item.name}`,
      trail: [
        [path, label],
        [home, item.name],
      ],
      action: `${home}/edit`,
      hidden: { version: version ?? item.version },
      sections: await sectionsOf(item, visit),
      submit: "Save changes",
      cancel: home,
    };
    return { item, form };
  }

  pages("GET", `${path}/:id/edit`, "write", async (visit) => {
    const { item, form } = await open(visit);
    return formPage(visit, form, valuesOf(fieldsOf(form.sections), collection.editable(item)));
  });

  pages("POST", `${path}/:id/edit`, "write", async (visit) => {
    const version = postedVersion(visit);
    const { item, form } = await open(visit, version);
    return submitForm(visit, form, async () => {
      // The patch is worked out against `item`, so that must be the version that was edited.
      requireMatch(item, version);
      const patch = patchOf(fieldsOf(form.sections), visit.form, collection.editable(item));
      const change = await updateItem(visit.context, collection, item.id, patch, version);
      // Only a method's change of issuer has a warning.
      const notice = collection.changeWarnings?.(change).length ? "issuer_changed" : "saved";
      return afterChange(visit, change, form.cancel, notice);
    });
  });

  pages("POST", `${path}/:id/delete`, "write", async (visit) => {
    const change = await deleteItem(visit.context, collection, idInPath(visit.c), postedVersion(visit));
    return afterChange(visit, change, path, "deleted");
  });
}
