import type { Admin } from "../../shared/admin/access/access-records.ts";
import type { AdminState, Suspension } from "../../shared/admin/access/standing.ts";
import type { Command } from "../command.ts";
import { type CollectionCommand, change, collectionActions, switchActions } from "./collection-actions.ts";
import { commandGroup } from "./command-group.ts";
import { printTable } from "./output.ts";
import { ADMINS_AT, ID_OR_NAME, pathOf } from "./record-ids.ts";

const ADMINS: CollectionCommand<Admin & { active: boolean; state?: AdminState }> = {
  ...ADMINS_AT,
  columns: {
    ID: (admin) => admin.id,
    NAME: (admin) => admin.name,
    ROLE: (admin) => admin.role,
    STATE: ({ state, active, disabled }) => state ?? (active ? "active" : disabled ? "disabled" : "expired"),
    EXPIRES: (admin) => admin.expires_at,
    "SIGNS IN WITH": (admin) => admin.sso?.issuer ?? "a token",
  },
  fields: { name: "NAME", role: "admin|viewer", "expires-at": "TIME" },
};

export const admins: Command = commandGroup(
  "admins",
  {
    ...collectionActions(ADMINS),
    ...switchActions(ADMINS, "Revokes the admin's token, and keeps the record."),
    suspend: {
      summary:
        "Shuts a leaver or a stolen token out at once, even under dual control. Only a named admin may.",
      argument: ID_OR_NAME,
      options: { reason: "TEXT" },
      run: async (call) =>
        change(call, "POST", `${await pathOf(call.api, ADMINS, call.argument)}/suspend`, call.options),
    },
    unsuspend: {
      summary: "Undoes suspend. For an admin who has been deleted since, give the id.",
      argument: ID_OR_NAME,
      run: async (call) => change(call, "POST", `${await pathOf(call.api, ADMINS, call.argument)}/unsuspend`),
    },
    suspensions: {
      summary: "Lists the suspensions that are in force, those of deleted admins too.",
      run: async ({ api, show }) =>
        show(await api.all<Suspension>("/suspensions"), (items) =>
          printTable(items, {
            ID: (item) => item.admin_id,
            NAME: (item) => item.name,
            SINCE: (item) => item.suspended_at,
            BY: (item) => item.suspended_by.name,
            REASON: (item) => item.reason,
          }),
        ),
    },
    "replace-token": {
      summary: "Gives you a new token, and ends your old one.",
      run: (call) => change(call, "POST", "/admins/me/token"),
    },
  },
  "tokenferry admins create --name ops-lead --role admin",
);
