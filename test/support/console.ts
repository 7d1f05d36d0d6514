import { expect } from "vitest";
import { type Target, uniqueName } from "./client.ts";

const ENTITIES = { amp: "&", lt: "<", gt: ">", quot: '"', "#39": "'" };

export function unescapeHtml(markup: string) {
  return markup.replace(/&(amp|lt|gt|quot|#39);/g, (_all, name) => ENTITIES[name]);
}

/** What a reader sees, without the tags. */
function textOf(markup: string) {
  return unescapeHtml(markup.replace(/<[^>]*>/g, ""));
}

function attributeOf(tag: string, name: string) {
  const found = new RegExp(` ${name}(?:="([^"]*)"|(?=[ >]))`).exec(tag);
  return found ? unescapeHtml(found[1] ?? "") : undefined;
}

/** The forms that a page posts: each one's action, and the values that a browser would send untouched. */
export function formsIn(markup: string) {
  const forms = markup
    .replace(/<template>.*?<\/template>/gs, "")
    .matchAll(/(<form method="post"[^>]*>)(.*?)<\/form>/gs);
  return [...forms].map(([, opening, body]) => {
    const values = new URLSearchParams();
    for (const [tag, kind, inner] of body.matchAll(/<input[^>]*>|<(textarea|select)[^>]*>(.*?)<\/\1>/gs)) {
      const name = attributeOf(tag, "name");
      const option = inner?.match(/<option[^>]* selected>/) ?? inner?.match(/<option[^>]*>/);
      if (kind === "textarea") values.append(name, unescapeHtml(inner).replaceAll("\n", "\r\n"));
      else if (kind === "select") values.append(name, attributeOf(option[0], "value"));
      else if (attributeOf(tag, "type") !== "checkbox" || attributeOf(tag, "checked") !== undefined)
        values.append(name, attributeOf(tag, "value") ?? "");
    }
    return { action: attributeOf(opening, "action"), values };
  });
}

export function cookieHeader(cookies: Map<string, string>) {
  return [...cookies].map((pair) => pair.join("=")).join("; ");
}

/** A browser with no script: it keeps cookies, and follows no redirect. Paths start behind /console. */
export function createVisitor(target: Target, cookies = new Map<string, string>()) {
  async function send(path: string, init = {}) {
    const cookie = cookieHeader(cookies);
    const response = await (target.fetch ?? fetch)(`${target.url ?? target.issuer}/console${path}`, {
      redirect: "manual",
      ...init,
      headers: { ...(cookie && { cookie }), ...init.headers },
    });
    for (const header of response.headers.getSetCookie()) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(header);
      if (value) cookies.set(name, value);
      else cookies.delete(name);
    }
    const markup = await response.text();
    const { status, headers } = response;
    return { status, headers, location: headers.get("location"), markup, text: textOf(markup) };
  }

  function post(path: string, values = {}, headers = {}) {
    return send(path, {
      method: "POST",
      headers: { "content-type": "application/x-www-form-urlencoded", ...headers },
      body: new URLSearchParams(values).toString(),
    });
  }

  /** Posts a form of a page that was opened. In `changes`, a list repeats a name and `undefined` leaves it out. */
  function submit(page, action: string, changes = {}, headers = {}) {
    const form = formsIn(page.markup).find((each) => each.action.endsWith(`/console${action}`));
    expect(form, `a form that posts to ${action}`).toBeDefined();
    for (const [name, given] of Object.entries(changes)) {
      form.values.delete(name);
      for (const value of [given ?? []].flat()) form.values.append(name, value);
    }
    return post(action, form.values, headers);
  }

  /** Opens a page, and posts its form. */
  async function fill(path: string, changes = {}, action = path) {
    return submit(await send(path), action, changes);
  }

  const csrf = async () => formsIn((await send("/keys")).markup)[0].values.get("csrf");
  return { cookies, get: send, post, submit, fill, csrf };
}

export async function signedIn(target: Target, token = target.adminToken) {
  const visitor = createVisitor(target);
  const reply = await visitor.fill("/sign-in", { token });
  expect(reply.status, reply.text).toBe(303);
  return visitor;
}

/** Returns the record with its token. */
export async function createAdmin({ client }, role: string, name = uniqueName(role)) {
  const reply = await client.admin("POST", "/admins", { name, role });
  expect(reply.status, reply.text).toBe(201);
  return reply.body;
}
