import { readSettings } from "../../../../shared/admin/access/access-records.ts";
import { type Actor, isSameActor } from "../../../../shared/admin/access/actor.ts";
import {
  type ApprovalView,
  type ChangeView,
  listApprovals,
  presentApproval,
} from "../../../../shared/admin/approvals/approval-views.ts";
import { approve, getApproval, reject } from "../../../../shared/admin/approvals/approvals.ts";
import {
  APPROVAL_STATUSES,
  type ApprovalStatus,
  isUnderWay,
  RBAC_CHANGE,
} from "../../../../shared/admin/changes/approval-records.ts";
import { concernsAnyone } from "../../../../shared/admin/resources/methods/preview.ts";
import { idInPath } from "../../api.ts";
import { redirect } from "../replies.ts";
import { difference } from "../view/difference.ts";
import { type Content, type Html, html } from "../view/html.ts";
import { page } from "../view/layout.ts";
import {
  filterBar,
  filterSelect,
  filtersOf,
  noMatch,
  PAGE_SIZE,
  pager,
  rowLink,
  table,
} from "../view/lists.ts";
import {
  actionButton,
  actorName,
  callout,
  code,
  codeBlock,
  emptyState,
  facts,
  link,
  recordLink,
  section,
  status,
  type Tone,
  warningCallouts,
} from "../view/parts.ts";
import { previewSection } from "../view/preview.ts";
import { capitalised, exactTime, relativeTime } from "../view/words.ts";
import type { AdminVisit, Pages } from "../visit.ts";

const TONES: Record<ApprovalStatus, Tone> = {
  pending: "warn",
  approved: "good",
  redeemed: "good",
  rejected: "bad",
  expired: "quiet",
  stale: "quiet",
};

export function addApprovalPages(pages: Pages): void {
  pages("GET", "/approvals", "read", listPage);
  pages("GET", "/approvals/:id", "read", approvalPage);
  pages("POST", "/approvals/:id/approve", "write", async (visit) => {
    const { id } = await approve(visit.context, idInPath(visit.c));
    return redirect(visit, `/approvals/${id}`, "approved");
  });
  pages("POST", "/approvals/:id/reject", "write", async (visit) => {
    const { id } = await reject(visit.context, idInPath(visit.c));
    return redirect(visit, `/approvals/${id}`, "rejected");
  });
}

function stateOf(approval: ApprovalView): Html {
  return status(TONES[approval.status], capitalised(approval.status));
}

/** Another service's action keeps its exact name. */
function titleOf({ action, summary }: ApprovalView): string {
  return action === RBAC_CHANGE ? capitalised(summary) : summary;
}

async function listPage(visit: AdminVisit): Promise<Response> {
  const { services, url } = visit;
  const filters = filtersOf(visit, "status");
  const [{ items, next_cursor }, { dual_control }] = await Promise.all([
    listApprovals(services, { ...filters, limit: String(PAGE_SIZE) }),
    readSettings(services),
  ]);
  const rows = items.map((approval) => [
    rowLink(url(`/approvals/${approval.id}`), titleOf(approval)),
    stateOf(approval),
    actorName(approval.requested_by),
    relativeTime(approval.created_at, services.now()),
  ]);
  return page(visit, {
    title: "Approvals",
    lead: dual_control
      ? "Dual control is on: two named admins stand behind every change."
      : html`Dual control is off, so changes apply at once. It is switched on under ${link(url("/admins"), "Admins")}.`,
    body:
      items.length === 0 && Object.keys(filters).length === 0
        ? emptyState(
            "Nothing to approve",
            "Changes that wait for a second admin show up here, and so do the requests of your own services.",
          )
        : [
            filterBar(
              visit,
              filterSelect(
                "status",
                "Status",
                filters.status,
                APPROVAL_STATUSES.map((name) => [name, capitalised(name)]),
              ),
            ),
            rows.length > 0
              ? table(["Request", "Status", "Asked by", "When"], rows)
              : noMatch(visit, "approvals"),
            pager(visit, filters, next_cursor),
          ],
  });
}

async function approvalPage(visit: AdminVisit): Promise<Response> {
  const { services } = visit;
  const approval = await presentApproval(
    services,
    await getApproval(visit.context, idInPath(visit.c)),
    "reading",
  );
  const {
    resource,
    resource_id,
    before = null,
    after = null,
    approved_by,
    rejected_by,
    decided_at,
  } = approval;
  const isPending = approval.status === "pending";
  // A record that was never created, or is gone, has no page.
  const hasRecord = approval.status === "approved" ? after : before;

  return page(visit, {
    title: titleOf(approval),
    trail: [["/approvals", "Approvals"]],
    badge: stateOf(approval),
    lead: html`Asked for by ${actorName(approval.requested_by)}, ${relativeTime(approval.created_at, services.now())}.`,
    body: [
      approval.status === "stale" &&
        callout(
          "info",
          approval.changes_made ? "The rest was not changed" : "Nothing was changed",
          "A record changed while this waited, or whoever asked has lost their access.",
        ),
      warningCallouts(approval.warnings),
      approval.changes && (await planOf(visit, approval.changes)),
      resource && section("The change", await difference(before, after)),
      approval.action !== RBAC_CHANGE &&
        section(
          "The payload",
          codeBlock(JSON.stringify(approval.payload, null, 2), "the payload"),
          html`Approval lets the service do ${code(approval.action)} once, with exactly this.`,
        ),
      approval.preview &&
        (before || concernsAnyone(approval.preview)) &&
        previewSection(visit, approval.preview),
      isPending && visit.canWrite && decision(visit, approval),
      section(
        "Details",
        facts([
          ["Approval id", approval.id],
          ["Record", resource && hasRecord && recordLink(visit, resource, resource_id ?? "")],
          [
            "Approvals",
            [
              `${approved_by.length} of ${approval.approvals_needed}`,
              approved_by.map((actor) => html` · ${actorName(actor)}`),
            ],
          ],
          ["Changes made", approval.change_count && `${approval.changes_made} of ${approval.change_count}`],
          ["Rejected by", rejected_by && actorName(rejected_by)],
          ["Decided", decided_at && exactTime(decided_at)],
          ["Expires", isPending && relativeTime(approval.expires_at, services.now())],
        ]),
      ),
    ],
  });
}

/** All of a batch, in the order in which it is made. */
async function planOf(visit: AdminVisit, changes: ChangeView[]): Promise<Content> {
  const sections: Content[] = [];
  for (const [index, { summary, before, after, warnings, preview }] of changes.entries()) {
    sections.push(
      section(`${index + 1}. ${capitalised(summary)}`, [
        warningCallouts(warnings),
        await difference(before, after),
      ]),
      preview && concernsAnyone(preview) && previewSection(visit, preview),
    );
  }
  return sections;
}

function decision(visit: AdminVisit, approval: ApprovalView): Content {
  const { id, requested_by, approved_by, change_count } = approval;
  const { principal } = visit.context;
  const isMe = (actor: Actor): boolean => isSameActor(actor, principal);
  const obstacle =
    (principal.kind !== "admin" && "Only a named admin can approve.") ||
    (isMe(requested_by) &&
      "You asked for this, so another admin must approve it. Send them this page's address.") ||
    (approved_by.some(isMe) &&
      !isUnderWay(approval) &&
      "You have approved this. It needs another admin too.");
  const [text, label] = isUnderWay(approval)
    ? ["This is approved, but time ran out before all of it was made.", "Make the rest"]
    : [
        "You approve exactly what is shown here, once.",
        change_count ? `Approve all ${change_count}` : "Approve",
      ];
  return html`<div class="card setting"><p>${obstacle || text}</p><div class="actions">
${actionButton(visit, { path: `/approvals/${id}/reject`, label: isMe(requested_by) ? "Withdraw" : "Reject" })}
${!obstacle && actionButton(visit, { path: `/approvals/${id}/approve`, label, look: "primary" })}</div></div>`;
}
