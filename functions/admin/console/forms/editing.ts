import { permissionsToChange } from "../../../../shared/admin/changes/submit.ts";
import type { Collection } from "../../../../shared/admin/collections/collection.ts";
import { deleteItem, getItem, requireMatch, updateItem } from "../../../../shared/admin/collections/crud.ts";
import type { Managed } from "../../../../shared/model/configuration.ts";
import type { JsonObject } from "../../../../shared/util/json.ts";
import { mergePatch } from "../../../../shared/util/merge-patch.ts";
import { idInPath } from "../../api.ts";
import { afterChange } from "../replies.ts";
import type { Content } from "../view/html.ts";
import type { AdminVisit, Pages } from "../visit.ts";
import { fieldsOf, type Section } from "./fields.ts";
import { type Form, formPage, keptValues, submitForm } from "./form.ts";
import { patchOf, valuesOf } from "./values.ts";

/** The version that the page was made from, as an If-Match. Without one, nothing matches. */
export function postedVersion({ form }: AdminVisit): string {
  return /^\d+$/.exec(form.get("version") ?? "")?.[0] ?? "0";
}

/** What an edit would do, to be read before it is saved. */
interface Review {
  intro: Content;
  /** Set if it does harm: the edit is saved only from a page that showed this very harm, by a button that names it. */
  harm?: { digest: string; submit: string } | undefined;
}

export interface Reviewing<Item> {
  review(visit: AdminVisit, item: Item, patch: JsonObject): Promise<Review>;
  /** A patch for the form to start from, if the link asks for one. */
  proposed(visit: AdminVisit, item: Item): Promise<JsonObject | undefined>;
}

/** Editing and deleting, which all collections share. */
export function addEditing<Item extends Managed>(
  pages: Pages,
  [path, label]: [path: string, label: string],
  collection: Collection<Item>,
  sectionsOf: (item: Item, visit: AdminVisit) => Section[] | Promise<Section[]>,
  reviewing?: Reviewing<Item>,
): void {
  const toChange = permissionsToChange(collection);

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
      hasPreview: reviewing !== undefined,
      cancel: home,
    };
    return { item, form };
  }

  pages("GET", `${path}/:id/edit`, toChange, async (visit) => {
    const { item, form } = await open(visit);
    const start = mergePatch(collection.editable(item), (await reviewing?.proposed(visit, item)) ?? {});
    return formPage(visit, form, valuesOf(fieldsOf(form.sections), start as JsonObject));
  });

  pages("POST", `${path}/:id/edit`, toChange, async (visit) => {
    const version = postedVersion(visit);
    const { item, form } = await open(visit, version);
    return submitForm(visit, form, async () => {
      // The patch is worked out against `item`, so that must be the version that was edited.
      requireMatch(item, version);
      const patch = patchOf(fieldsOf(form.sections), visit.form, collection.editable(item));
      const { intro, harm } = (await reviewing?.review(visit, item, patch)) ?? {};
      if (intro && (visit.form.has("preview") || (harm && harm.digest !== visit.form.get("reviewed")))) {
        const hidden = { version, reviewed: harm?.digest ?? "" };
        return formPage(
          visit,
          { ...form, intro, hidden, submit: harm?.submit ?? form.submit, repeatsActions: true },
          keptValues(visit, form),
        );
      }
      const change = await updateItem(visit.context, collection, item.id, patch, version);
      // Only a method's change of issuer, CA or subject claim has a warning.
      const notice = collection.changeWarnings?.(change).length ? "issuer_changed" : "saved";
      return afterChange(visit, change, form.cancel, notice);
    });
  });

  pages("POST", `${path}/:id/delete`, toChange, async (visit) => {
    const change = await deleteItem(visit.context, collection, idInPath(visit.c), postedVersion(visit));
    return afterChange(visit, change, path, "deleted");
  });
}
