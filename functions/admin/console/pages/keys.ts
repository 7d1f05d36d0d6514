import { type KeyView, reportKeys, withdrawKey } from "../../../../shared/admin/resources/signing-keys.ts";
import { redirect } from "../replies.ts";
import { type Html, html } from "../view/html.ts";
import { page } from "../view/layout.ts";
import { callout, code, confirmed, copyable, facts, link, status, type Tone } from "../view/parts.ts";
import { exactTime } from "../view/words.ts";
import type { AdminVisit, Pages } from "../visit.ts";

const STATES: Record<string, [Tone, string]> = {
  pending: ["info", "Published, not signing yet"],
  active: ["good", "Signing"],
  retiring: ["warn", "Retiring"],
  retired: ["quiet", "Retired"],
  withdrawn: ["bad", "Withdrawn"],
};

export function addKeyPages(pages: Pages): void {
  pages("GET", "/keys", "read", async (visit) => {
    const { items: keys, warnings } = await reportKeys(visit.services);
    const usable = keys.filter(({ state }) => state !== "retired" && state !== "withdrawn");
    const jwks = `${visit.services.issuer}/.well-known/jwks.json`;
    return page(visit, {
      title: "Keys",
      lead: html`The keys that sign issued tokens, newest first. Your APIs find them in the ${link(jwks, "key set")}.`,
      body: [
        warnings.map((warning) => callout("warn", "A key needs attention", warning)),
        usable.length === 0 &&
          callout("bad", "No key is left to sign", "Logins fail until you deploy a new one."),
        keys.toReversed().map((key) => keyCard(visit, key, usable.length === 1 && usable[0] === key)),
      ],
    });
  });

  pages("POST", "/keys/:kid/withdraw", "write", async (visit) => {
    await withdrawKey(visit.context, visit.c.req.param("kid") ?? "");
    return redirect(visit, "/keys", "withdrawn");
  });
}

function keyCard(visit: AdminVisit, key: KeyView, isLast: boolean): Html {
  const { kid, state, published_at, signs_from, retires_at, withdrawn_at } = key;
  const withdraw = confirmed(
    visit,
    "Withdraw this key",
    html`For a key that has leaked. It leaves the key set for good, and the tokens that it signed stop verifying.
${isLast && html`<strong>It is the last key: every login will fail until you deploy a new one.</strong>`}`,
    { path: `/keys/${encodeURIComponent(kid)}/withdraw`, label: "Withdraw for good" },
  );
  return html`<div class="card stack">${facts([
    ["State", status(...(STATES[state] ?? ["quiet", state]))],
    ["Key id", copyable(kid, "the key id")],
    ["Algorithm", key.alg],
    ["Source", code(key.source)],
    ["Published", published_at && exactTime(published_at)],
    ["Signs from", signs_from && exactTime(signs_from)],
    ["Retires", retires_at && exactTime(retires_at)],
    ["Withdrawn", withdrawn_at && exactTime(withdrawn_at)],
  ])}${visit.canWrite && state !== "withdrawn" && withdraw}</div>`;
}
