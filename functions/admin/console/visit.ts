import type { Permission } from "../../../shared/admin/access/actor.ts";
import type { AdminContext } from "../../../shared/admin/changes/submit.ts";
import type { Services } from "../../../shared/services.ts";
import { withoutTrailingSlash } from "../../../shared/util/text.ts";
import type { AppContext } from "../../http/app.ts";

export const CONSOLE_PATH = "/console";

type Query = Record<string, string | number | null | undefined>;

/** One request to the console, from anyone. */
export interface Visit {
  c: AppContext;
  services: Services;
  isRecovery: boolean;
  /** The link to a path behind /console. Empty parameters are left out. */
  url(path: string, query?: Query): string;
}

/** What the session cookie holds, sealed. */
export interface Session {
  id: string;
  /** The admin token, or that of a person's session, judged again on every request. */
  token: string;
  /** Every form must send this back. */
  csrf: string;
  /** Epoch seconds. */
  expiresAt: number;
}

/** One that has passed the guard. */
export interface AdminVisit extends Visit {
  context: AdminContext;
  session: Session;
  /** What was posted. Empty for a GET. */
  form: URLSearchParams;
  /** Decides which controls are shown, and nothing else. */
  canWrite: boolean;
  /** The same, for admins and the sign-in settings. */
  canChangeAccess: boolean;
}

/** The only way to add a page, so that none can lack its guard. Paths start behind /console. */
export type Pages = (
  method: "GET" | "POST",
  path: string,
  needs: Permission | Permission[],
  handler: (visit: AdminVisit) => Promise<Response>,
) => void;

/** Links have no host, so that they work under any name of the service, and never follow a Host header. */
export function visitOf(c: AppContext, services: Services, isRecovery: boolean): Visit {
  const base = withoutTrailingSlash(new URL(services.issuer).pathname) + CONSOLE_PATH;
  function url(path: string, query: Query = {}): string {
    const given = Object.entries(query).flatMap(([name, value]) => (value ? [[name, String(value)]] : []));
    return base + path + (given.length > 0 ? `?${new URLSearchParams(given)}` : "");
  }
  return { c, services, isRecovery, url };
}

/** Behind /console. */
export function pathOf({ c }: Visit): string {
  return c.req.path.slice(CONSOLE_PATH.length);
}
