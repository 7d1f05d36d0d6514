import { getCookie, setCookie } from "hono/cookie";
import { CONSOLE_PATH, type Visit } from "./visit.ts";

type CookieName = "session" | "sign_in" | "sso" | "notice";

/** A prefix keeps a plain-http page from planting the cookie, and __Host- a sibling domain too. It needs the path /. */
function placeOf(
  { services, url }: Visit,
  name: CookieName,
): { name: string; path: string; secure: boolean } {
  const secure = services.issuer.startsWith("https:");
  const ownsHost = secure && url("") === CONSOLE_PATH;
  const prefix = ownsHost ? "__Host-" : secure ? "__Secure-" : "";
  return { name: `${prefix}tokenferry_${name}`, path: ownsHost ? "/" : url(""), secure };
}

export function readCookie(visit: Visit, name: CookieName): string | undefined {
  return getCookie(visit.c, placeOf(visit, name).name) || undefined;
}

/** Lax, not Strict: the link in a 401 is followed from a CI log or a chat. */
export function writeCookie(visit: Visit, name: CookieName, value: string, maxAge: number): void {
  const { name: fullName, ...place } = placeOf(visit, name);
  setCookie(visit.c, fullName, value, { ...place, maxAge, httpOnly: true, sameSite: "Lax" });
}

export function clearCookie(visit: Visit, name: CookieName): void {
  writeCookie(visit, name, "", 0);
}
