import type { Method } from "../../../../shared/model/configuration.ts";
import type { AdminVisit } from "../visit.ts";
import type { Content, Html } from "./html.ts";
import type { Page } from "./layout.ts";
import { emptyState, linkButton } from "./parts.ts";

/** For a page beneath the method's own. */
export function trailToMethod({ id, name }: Pick<Method, "id" | "name">): Page["trail"] {
  return [
    ["/methods", "Methods"],
    [`/methods/${id}`, name],
  ];
}

/** With a connection's id, the form starts with that one chosen. */
export function newMethodButton({ url, canWrite }: AdminVisit, connection?: number): Content {
  return canWrite && linkButton(url("/methods/new", { connection }), "New method", "primary", "n");
}

export function noMethodsYet(visit: AdminVisit): Html {
  return emptyState(
    "No methods yet",
    "Let a CI job, a pod or a cloud workload log in with the identity that it already has.",
    newMethodButton(visit),
  );
}
