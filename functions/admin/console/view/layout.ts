import { RECOVERY_IS_ON } from "../../../../shared/admin/access/bootstrap.ts";
import { waitingApprovals } from "../../../../shared/admin/changes/approval-records.ts";
import { VERSION } from "../../../../shared/util/version.ts";
import { assetVersion } from "../assets/serve.ts";
import { takeNotice } from "../notices.ts";
import { reply } from "../replies.ts";
import { type AdminVisit, pathOf, type Visit } from "../visit.ts";
import { attributes, type Content, type Html, html } from "./html.ts";
import { callout, link, postForm } from "./parts.ts";
import { exactTime } from "./words.ts";

/** `also` is a page of the area that lies outside its path. */
const AREAS = [
  { path: "", label: "Overview", key: "o", also: "expiring" },
  { path: "/methods", label: "Methods", key: "m" },
  { path: "/workloads", label: "Workloads", key: "w", also: "blocks" },
  { path: "/refusals", label: "Refusals", key: "r" },
  { path: "/connections", label: "Connections", key: "c" },
  { path: "/approvals", label: "Approvals", key: "p" },
  { path: "/audit", label: "Audit", key: "a" },
  { path: "/admins", label: "Admins", key: "d" },
  { path: "/keys", label: "Keys", key: "k" },
];

export function areaOf(visit: Visit): (typeof AREAS)[number] | undefined {
  const [, name = ""] = pathOf(visit).split("/");
  return AREAS.find(({ path, also }) => [path.slice(1), also].includes(name));
}

export interface Page {
  title: string;
  /** The pages above this one. */
  trail?: [path: string, label: string][];
  badge?: Content;
  lead?: Content;
  actions?: Content;
  body: Content;
  isNarrow?: boolean;
  status?: number;
  headers?: Record<string, string>;
}

export async function page(visit: Visit | AdminVisit, content: Page): Promise<Response> {
  const { url } = visit;
  const { title, trail, badge, lead, actions, body, isNarrow, status = 200, headers = {} } = content;
  const isSignedIn = "session" in visit;
  const version = { v: await assetVersion() };
  const notice = takeNotice(visit);
  const document = html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<meta name="robots" content="noindex">
<title>${title} · Tokenferry</title>
<link rel="icon" href="${url("/assets/icon.svg", version)}">
<link rel="stylesheet" href="${url("/assets/console.css", version)}">
<script type="module" src="${url("/assets/console.js", version)}"></script>
</head>
<body>
${isSignedIn && (await topBar(visit))}
<main id="main" class="${isSignedIn ? isNarrow && "narrow" : "gate"}">
${!isSignedIn && html`<p class="brand">${await logo(visit)}</p>`}
${visit.isRecovery && recoveryBanner(visit)}
${notice && html`<p class="notice" role="status">${notice}</p>`}
${trail && html`<nav class="trail" aria-label="Breadcrumb">${trail.map(([path, label]) => link(url(path), label))}</nav>`}
<div class="heading">
<div><div class="title"><h1>${title}</h1>${badge}</div>${lead && html`<p class="lead">${lead}</p>`}</div>
${actions && html`<div class="actions">${actions}</div>`}
</div>
${body}
</main>
${isSignedIn && footer(visit)}
</body>
</html>
`;
  return reply(visit, document.toString(), status, headers);
}

function recoveryBanner(visit: Visit | AdminVisit): Html {
  const principal = "context" in visit ? visit.context.principal : undefined;
  const own =
    principal?.kind === "bootstrap" &&
    (principal.endsAt
      ? html` Your hour ends at ${exactTime(principal.endsAt)}.`
      : " This token's hour is over.");
  return callout("warn", "Recovery is on", [RECOVERY_IS_ON, own]);
}

async function logo({ url }: Visit): Promise<Html> {
  const icon = url("/assets/icon.svg", { v: await assetVersion() });
  return html`<img src="${icon}" alt="" width="24" height="24">Tokenferry`;
}

async function topBar(visit: AdminVisit): Promise<Html> {
  const { url, services } = visit;
  // The count is an ornament: a store that is down must not take the page that says so with it.
  const waiting = (await waitingApprovals(services, 100).catch(() => [])).length;
  const area = areaOf(visit);
  const links = AREAS.map(({ path, label, key }) => {
    const current = attributes({ "aria-current": path === area?.path && "true" });
    const count =
      path === "/approvals" &&
      waiting > 0 &&
      html` <span class="count">${waiting > 99 ? "99+" : waiting}<span class="unseen"> waiting</span></span>`;
    return html`<a href="${url(path)}" data-key="g ${key}"${current}>${label}${count}</a>`;
  });
  return html`<header class="top"><a class="skip" href="#main">Skip to content</a><div>
<a class="brand" href="${url("")}">${await logo(visit)}</a>
<nav aria-label="Main">${links}</nav>
<div class="account"><span>${whoIs(visit)}</span>${postForm(visit, "/sign-out", html`<button class="small">Sign out</button>`)}</div>
</div></header>`;
}

function whoIs({ context: { principal }, canChangeAccess }: AdminVisit): string {
  return canChangeAccess ? principal.name : `${principal.name} · read only`;
}

const SHORTCUTS = [
  ["/", "Search"],
  ["j k", "Next and previous row"],
  ["n", "New"],
  ["e", "Edit"],
  ...AREAS.map(({ key, label }) => [`g ${key}`, `Go to ${label.toLowerCase()}`]),
];

function footer({ services }: Visit): Html {
  const rows = SHORTCUTS.map(
    ([keys = "", meaning]) =>
      html`<div><dt>${meaning}</dt><dd>${keys.split(" ").map((key) => html`<kbd>${key}</kbd>`)}</dd></div>`,
  );
  return html`<footer><span>Tokenferry ${VERSION} · ${services.issuer}</span>
<button type="button" class="plain" data-shortcuts data-key="?" hidden>Shortcuts <kbd>?</kbd></button></footer>
<dialog id="shortcuts" aria-labelledby="shortcuts-title"><h2 id="shortcuts-title">Shortcuts</h2><dl>${rows}</dl>
<form method="dialog"><label class="check"><input type="checkbox" id="use-shortcuts">Use shortcuts</label><button>Close</button></form></dialog>`;
}
