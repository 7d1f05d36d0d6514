import type { Method } from "../config/records.ts";
import { IDENTITY_TYPES } from "../registry.ts";

/** What is likely to go wrong with a method's config, whatever surrounds it. */
export async function configWarnings(method: Method): Promise<string[]> {
  return IDENTITY_TYPES[method.type].settings.warnings(method);
}
