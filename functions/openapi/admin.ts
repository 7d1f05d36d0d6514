import { feedQuery } from "../../shared/admin/activity/refusals.ts";
import { workloadQuery } from "../../shared/admin/activity/workloads.ts";
import { actionRequestSchema, redemptionSchema } from "../../shared/admin/approvals/action-approvals.ts";
import { approvalQuery } from "../../shared/admin/approvals/approval-views.ts";
import { batchSchema } from "../../shared/admin/approvals/batches.ts";
import { backupQuery } from "../../shared/admin/backup/backup.ts";
import { restoreSchema } from "../../shared/admin/backup/restore.ts";
import { APPROVAL_STATUSES } from "../../shared/admin/changes/approval-records.ts";
import { auditQuery } from "../../shared/admin/changes/audit.ts";
import { blockQuery, blockSchema } from "../../shared/admin/resources/blocks.ts";
import { setupQuery } from "../../shared/admin/resources/consumer-setup.ts";
import { PREVIEW_LISTS } from "../../shared/admin/resources/methods/preview.ts";
import { revocationSchema } from "../../shared/admin/resources/revocations.ts";
import { settingsSchema } from "../../shared/admin/resources/settings.ts";
import { ssoSchema } from "../../shared/admin/resources/sso-settings.ts";
import { suspensionSchema } from "../../shared/admin/resources/suspensions.ts";
import type { JsonObject } from "../../shared/util/json.ts";
import {
  ANY_OBJECT,
  adminOperation,
  BOOLEAN,
  HELD,
  INTEGER,
  inPath,
  json,
  jsonSchemaOf,
  listOf,
  nullable,
  type Operation,
  object,
  type Paths,
  pageOf,
  ref,
  TEXT,
  TEXTS,
  TIME,
} from "./parts.ts";

const checks = listOf(ref("Check"));
const beforeAndAfter = { before: nullable(ANY_OBJECT), after: nullable(ANY_OBJECT) };
const coverage = { incomplete: BOOLEAN, retention_days: INTEGER, warnings: TEXTS };
const sso = jsonSchemaOf(ssoSchema).properties;
const { client_secret, ...shownSso } = sso;
const settingsPatch = object(
  {
    ...jsonSchemaOf(settingsSchema).properties,
    sso: { ...nullable(object(sso, [])), description: "A merge patch. Null switches single sign-on off." },
  },
  [],
);

const approvalRecord = {
  id: INTEGER,
  action: TEXT,
  status: { enum: APPROVAL_STATUSES },
  summary: TEXT,
  requested_by: ref("Actor"),
  created_at: TIME,
  expires_at: TIME,
  approvals_needed: INTEGER,
  approved_by: listOf(ref("Actor")),
};
const heldChange = { resource: TEXT, ...beforeAndAfter };

export const adminSchemas: Record<string, JsonObject> = {
  Check: object({ name: TEXT, ok: BOOLEAN, expected: TEXT, presented: TEXT, hint: nullable(TEXT) }),
  Refusal: object({
    request_id: TEXT,
    time: TIME,
    method_id: nullable(INTEGER),
    outcome: TEXT,
    reason: TEXT,
    message: TEXT,
    claims_verified: BOOLEAN,
    subject: nullable(TEXT),
    checks,
  }),
  Workload: object({
    method_id: INTEGER,
    method_name: TEXT,
    subject: TEXT,
    workload: ANY_OBJECT,
    first_seen_at: TIME,
    last_seen_at: TIME,
    claims: ANY_OBJECT,
    omitted_claims: TEXTS,
    block_id: nullable(INTEGER),
  }),
  PreviewItem: object(
    {
      subject: TEXT,
      alias: TEXT,
      method_id: INTEGER,
      last_seen_at: TIME,
      checks,
      reason: TEXT,
      issued_sub: object({ before: TEXT, after: TEXT }),
    },
    ["subject", "last_seen_at"],
  ),
  Preview: object({
    ...Object.fromEntries(PREVIEW_LISTS.map((name) => [name, listOf(ref("PreviewItem"))])),
    ...coverage,
  }),
  Block: object({
    id: INTEGER,
    method_id: INTEGER,
    subject: TEXT,
    reason: nullable(TEXT),
    expires_at: nullable(TIME),
    created_at: TIME,
    updated_at: TIME,
  }),
  Actor: object({ kind: { enum: ["bootstrap", "admin", "workload"] }, id: nullable(INTEGER), name: TEXT }),
  AuditEntry: object({
    id: INTEGER,
    time: TIME,
    actor: ref("Actor"),
    request_id: TEXT,
    action: TEXT,
    resource: TEXT,
    resource_id: { type: ["integer", "string"] },
    ...beforeAndAfter,
    previous_hash: nullable(TEXT),
    hash: TEXT,
  }),
  Approval: {
    ...object({ ...approvalRecord, ...heldChange }, Object.keys(approvalRecord)),
    description:
      "An rbac_change adds resource, resource_id, before and after, and for a method warnings. While a change to a method waits, reading it alone adds its preview. A batch adds change_count and changes_made, and reading it alone adds changes, each with those same fields. Any other action adds payload.",
  },
  Settings: object({
    ...jsonSchemaOf(settingsSchema).properties,
    sso: nullable(
      object({ ...shownSso, has_client_secret: BOOLEAN, redirect_uri: TEXT }, ["issuer", "client_id"]),
    ),
    version: INTEGER,
    warnings: TEXTS,
  }),
  Suspension: object({
    admin_id: INTEGER,
    name: TEXT,
    reason: nullable(TEXT),
    suspended_at: TIME,
    suspended_by: ref("Actor"),
    lifted_at: nullable(TIME),
  }),
  SigningKey: object({
    kid: TEXT,
    alg: TEXT,
    source: TEXT,
    state: { enum: ["pending", "active", "retiring", "retired", "withdrawn"] },
    ...Object.fromEntries(
      ["published_at", "signs_from", "retires_at", "withdrawn_at"].map((name) => [name, nullable(TIME)]),
    ),
  }),
};

type Row = [
  method: "get" | "post" | "patch" | "delete",
  path: string,
  summary: string,
  reply: JsonObject | undefined,
  more?: Partial<Operation>,
];

const approval = ref("Approval");
const block = ref("Block");
const refusals = pageOf(ref("Refusal"));
const orHeld = { replies: HELD };

const ROWS: Row[] = [
  [
    "get",
    "/app-connections/{id}/setup",
    "A script that makes another system trust the connection's tokens",
    object({ for: TEXT, subject: nullable(TEXT), script: TEXT, warnings: TEXTS }),
    { query: setupQuery },
  ],
  [
    "post",
    "/methods/{id}/explain",
    "Run a login up to, but not including, the token",
    object({
      allowed: BOOLEAN,
      reason: nullable(TEXT),
      claims_verified: BOOLEAN,
      token_format: nullable(TEXT),
      claims: nullable(ANY_OBJECT),
      checks,
      warnings: TEXTS,
    }),
    { body: ref("Login") },
  ],
  [
    "post",
    "/methods/{id}/check",
    "Test that the method's issuer, keys or cluster can be reached",
    object({ ok: BOOLEAN, checks, warnings: TEXTS }),
  ],
  [
    "get",
    "/methods/{id}/refusals",
    "The method's latest refusals",
    refusals,
    { parameters: [{ name: "request_id", in: "query", schema: TEXT }] },
  ],
  [
    "post",
    "/methods/preview",
    "Find the workloads of other methods that a new one would lock out. Nothing is saved",
    ref("Preview"),
    { body: ref("NewMethod") },
  ],
  [
    "post",
    "/methods/{id}/preview",
    "Try a change against the logins that were seen. Nothing is saved",
    ref("Preview"),
    {
      body: {
        ...ANY_OBJECT,
        description:
          "A patch of the method. app_connections may list patches of connections that go with it, each with its id.",
      },
    },
  ],
  [
    "get",
    "/methods/{id}/tighten",
    "Propose the narrowest readable rules that admit all who were seen",
    object({
      patch: nullable(ANY_OBJECT),
      before: ANY_OBJECT,
      after: ANY_OBJECT,
      notes: TEXTS,
      preview: ref("Preview"),
    }),
  ],
  [
    "get",
    "/workloads",
    "The workloads that have logged in, by method and subject",
    object({ items: listOf(ref("Workload")), next_cursor: nullable(TEXT), ...coverage }),
    { query: workloadQuery },
  ],
  ["get", "/blocks", "List the blocks that are in force", pageOf(block), { query: blockQuery }],
  [
    "post",
    "/blocks",
    "Shut one workload out, at once. If it is blocked already, this changes its block",
    block,
    { body: jsonSchemaOf(blockSchema), replies: { 201: json("Blocked.", block), ...HELD } },
  ],
  ["get", "/blocks/{id}", "Read one block", block],
  ["patch", "/blocks/{id}", "Change a block's reason or expires_at", block, { body: ANY_OBJECT, ...orHeld }],
  [
    "delete",
    "/blocks/{id}",
    "Lift a block",
    undefined,
    { replies: { 204: { description: "Lifted." }, ...HELD } },
  ],
  [
    "get",
    "/refusals",
    "The latest refusals that named no existing method, or those of all methods",
    refusals,
    { query: feedQuery },
  ],
  ["get", "/refusals/{request_id}", "Find a refusal by its request id", ref("Refusal")],
  ["get", "/whoami", "Who the token stands for", ref("Actor")],
  ["post", "/admins/{id}/token", "Replace your own token. The id may be `me`", object({ token: TEXT })],
  [
    "post",
    "/logout",
    "End a token from tokenferry login",
    undefined,
    { replies: { 204: { description: "Ended." } } },
  ],
  [
    "post",
    "/admins/{id}/suspend",
    "Shut an admin out, at once. Only a named admin may. The body can be left out",
    ref("Suspension"),
    { body: jsonSchemaOf(suspensionSchema) },
  ],
  [
    "post",
    "/admins/{id}/unsuspend",
    "Lift a suspension, also of an admin who was deleted since",
    ref("Suspension"),
    orHeld,
  ],
  ["get", "/suspensions", "List the suspensions that are in force", pageOf(ref("Suspension"))],
  ["get", "/settings", "Read the settings", ref("Settings")],
  ["patch", "/settings", "Change the settings", ref("Settings"), { body: settingsPatch, ...orHeld }],
  ["get", "/audit", "The audit trail, newest first", pageOf(ref("AuditEntry")), { query: auditQuery }],
  [
    "get",
    "/audit/head",
    "The last entry of the audit trail's hash chain, and how many entries there are",
    object({ id: INTEGER, hash: nullable(TEXT), entries: INTEGER }),
  ],
  [
    "post",
    "/batches",
    "Under dual control, ask for several changes as one approval",
    undefined,
    { body: jsonSchemaOf(batchSchema), ...orHeld },
  ],
  ["get", "/approvals", "List approvals, newest first", pageOf(approval), { query: approvalQuery }],
  [
    "post",
    "/approvals",
    "Ask for approval of a service's own action",
    undefined,
    { body: jsonSchemaOf(actionRequestSchema), ...orHeld },
  ],
  ["get", "/approvals/{id}", "Read one approval", approval],
  ["post", "/approvals/{id}/approve", "Approve. The last approval applies the change", approval],
  ["post", "/approvals/{id}/reject", "Reject, or withdraw your own request", approval],
  [
    "post",
    "/approvals/{id}/redeem",
    "Use an approved action, once",
    approval,
    { body: jsonSchemaOf(redemptionSchema) },
  ],
  [
    "get",
    "/keys",
    "The signing keys and their states",
    object({ items: listOf(ref("SigningKey")), next_cursor: nullable(TEXT), warnings: TEXTS }),
  ],
  ["post", "/keys/{kid}/withdraw", "Stop signing with a key and publishing it, for good", ref("SigningKey")],
  [
    "post",
    "/revocations",
    "Revoke one token, or all that a method has issued",
    object({ revoked_at: TIME }),
    { body: jsonSchemaOf(revocationSchema) },
  ],
  [
    "post",
    "/secret/reseal",
    "Encrypt stored credentials anew under the current secret. Repeat it until resealed is 0",
    object({ resealed: INTEGER, unreadable: listOf(ANY_OBJECT) }),
  ],
  [
    "get",
    "/backup",
    "One page of all configuration",
    pageOf(object({ kind: TEXT, id: {}, state: ANY_OBJECT })),
    { query: backupQuery },
  ],
  [
    "post",
    "/restore",
    "Restore one record of a backup",
    object({ result: { enum: ["created", "replaced", "unchanged", "skipped"] }, warnings: TEXTS }),
    { body: jsonSchemaOf(restoreSchema), ...orHeld },
  ],
];

export const adminPaths: Paths = {};
for (const [method, path, summary, reply, more] of ROWS) {
  const parameters = [
    ...[...path.matchAll(/\{(\w+)\}/g)].map(([, name = ""]) => inPath(name)),
    ...(more?.parameters ?? []),
  ];
  const replies = { ...more?.replies };
  if (reply) replies[200] = json("Done.", reply);
  const fullPath = `/workload-identity${path}`;
  adminPaths[fullPath] = {
    ...adminPaths[fullPath],
    [method]: adminOperation({ ...more, summary, parameters, replies }),
  };
}
