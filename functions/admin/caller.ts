import { authenticate } from "../../shared/admin/access/authenticate.ts";
import { type AdminSettings, bootstrapOf } from "../../shared/admin/access/bootstrap.ts";
import type { AdminContext } from "../../shared/admin/changes/submit.ts";
import { afterFirstUse } from "../../shared/admin/sign-in/recovery.ts";
import type { Services } from "../../shared/services.ts";
import { type AppContext, requestIdOf } from "../http/app.ts";
import { tokenRequestOf } from "../http/holder.ts";
import { placeOf } from "../http/place.ts";

/** Whose token the request carries. Throws a 401 if it is nobody's. */
export async function callerOf(
  c: AppContext,
  services: Services,
  settings: AdminSettings,
): Promise<Omit<AdminContext, "throwIfLate">> {
  const [bootstrap, requestId] = [await bootstrapOf(settings), requestIdOf(c)];
  const principal = await placeOf(c).checkInTurn(async () => {
    const found = await authenticate(services, tokenRequestOf(c, services), bootstrap);
    return afterFirstUse(services, found, bootstrap, requestId);
  });
  return { services, principal, requestId, bootstrap };
}
