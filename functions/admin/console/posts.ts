import { sha256 } from "../../../shared/util/digest.ts";
import { forbidden } from "../../../shared/util/errors.ts";
import { parseForm } from "../../http/body.ts";
import type { Visit } from "./visit.ts";

/** The browser's word on where a form came from. A client that is no browser says nothing, and is left to the token. */
export function requireSameOrigin({ c, services }: Visit): void {
  const site = c.req.header("sec-fetch-site");
  const origin = c.req.header("origin");
  // Browsers send Sec-Fetch-Site only over https and to loopback. "none" is the user's own doing, as in a reload.
  const isOurs = site
    ? site === "same-origin" || site === "none"
    : origin === undefined || [services.issuer, c.req.url].some((url) => new URL(url).origin === origin);
  if (!isOurs) throw forbidden("This form was sent from another site, so nothing was done.");
}

/** Browsers send a text area's line breaks as CRLF. */
export function parsePostedForm(text: string): URLSearchParams {
  const form = new URLSearchParams();
  for (const [name, value] of parseForm(text)) form.append(name, value.replace(/\r\n?/g, "\n"));
  return form;
}

/** Hashes are compared, so timing says nothing about the token. */
export async function hasCsrfToken(form: URLSearchParams, expected: string | undefined): Promise<boolean> {
  return expected !== undefined && (await sha256(form.get("csrf") ?? "")) === (await sha256(expected));
}
