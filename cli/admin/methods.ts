import { HEALTH_STATES, type Health } from "../../shared/admin/activity/health.ts";
import type { RefusalView } from "../../shared/admin/activity/refusals.ts";
import type { ApprovalView } from "../../shared/admin/approvals/approval-views.ts";
import type { DryRun, Reachability } from "../../shared/admin/resources/methods/diagnose.ts";
import type { Preview } from "../../shared/admin/resources/methods/preview.ts";
import type { Tightening } from "../../shared/admin/resources/methods/proposals.ts";
import { identityType } from "../../shared/identity/registry.ts";
import { connectionIdsOf, type Method } from "../../shared/model/configuration.ts";
import { tryParseJson, withoutUndefined } from "../../shared/util/json.ts";
import { type Command, CommandError, EXIT, usageError } from "../command.ts";
import { readInput } from "../input.ts";
import { bodyOf, type CollectionCommand, collectionActions, switchActions } from "./collection-actions.ts";
import { commandGroup, type Invocation } from "./command-group.ts";
import { CONFIG_FLAGS, translateMethod } from "./method-flags.ts";
import {
  differences,
  printChecks,
  printHeld,
  printLine,
  printTable,
  printWarning,
  visibleJson,
} from "./output.ts";
import { printPreview } from "./preview-lines.ts";
import { ID_OR_NAME, METHODS_AT, pathOf } from "./record-ids.ts";
import { REFUSAL_COLUMNS, UNVERIFIED } from "./refusals.ts";

/** A service of an earlier version sends no health, and does not tell junk from a failure. */
function stateOf({ disabled, health, last_error, last_failure = last_error }: Method & Health): string {
  return disabled || health === "disabled" ? "disabled" : (last_failure?.reason ?? "ok");
}

const METHODS: CollectionCommand<Method & Health & { warnings: string[] }> = {
  ...METHODS_AT,
  columns: {
    ID: (method) => method.id,
    NAME: (method) => method.name,
    TYPE: (method) => method.type,
    CONNECTION: connectionIdsOf,
    STATE: stateOf,
    "LAST USED": (method) => method.last_used_at,
    WORKLOADS: (method) => method.workload_count,
    WARNINGS: (method) => method.warnings.length || undefined,
  },
  filters: {
    type: "TYPE",
    tag: "TAG",
    "app-connection": ID_OR_NAME,
    "app-connection-id": ID_OR_NAME,
    health: HEALTH_STATES.join("|"),
    "unused-since": "TIME",
    "too-wide": "true|false",
  },
  translate: translateMethod,
  more: CONFIG_FLAGS,
  fields: {
    name: "NAME",
    type: "TYPE",
    "app-connection": ID_OR_NAME,
    "app-connection-id": ID_OR_NAME,
    "other-app-connection-ids": `${ID_OR_NAME},…`,
    description: "TEXT",
    scopes: "A,B",
    tags: "A,B",
    "token-ttl-seconds": "N",
    "token-subject": "TEMPLATE",
    "max-logins-per-minute": "N",
  },
};

const methodPath = ({ api, argument }: Invocation): Promise<string> => pathOf(api, METHODS, argument);

async function explain(call: Invocation): Promise<number> {
  const { api, options, show } = call;
  if (options.file === undefined)
    throw usageError("Give the credential with -f FILE, or with -f - on stdin.");
  const text = (await readInput(options.file)).trim();
  const path = await methodPath(call);
  const { type } = await api.get<Method>(path);
  const login = text.startsWith("{")
    ? tryParseJson(text)?.exact
    : { [identityType(type).verifier.credentialField]: text };
  if (!login) throw usageError("The file starts like a login's JSON body, but is not valid JSON.");

  const asked = { ...login, ...withoutUndefined({ resource: options.resource }) };
  const { body } = await api.call<DryRun>("POST", `${path}/explain`, asked);
  // A server of an earlier version sends neither claims nor warnings.
  show(body, ({ allowed, reason, checks, claims_verified, token_format, claims, warnings = [] }) => {
    printChecks(checks);
    if (claims) console.log(`\nThe claims of its ${token_format}:\n${visibleJson(claims)}\n`);
    for (const warning of warnings) printWarning(warning);
    printLine(
      allowed
        ? "It would be allowed."
        : `It would not get a token: ${reason}. ${claims_verified ? "" : UNVERIFIED}`.trim(),
    );
  });
  return body.allowed ? EXIT.ok : EXIT.refused;
}

async function tighten(call: Invocation): Promise<void> {
  const path = await methodPath(call);
  const tightening = await call.api.get<Tightening>(`${path}/tighten`);
  const { patch, before, after, notes, preview } = tightening;
  const saves = call.switches.has("apply");
  if (!patch)
    return call.show(tightening, () =>
      printLine("Its rules are as narrow as they can be. There is nothing to change."),
    );
  if (!call.switches.has("json")) {
    for (const line of [...differences({ config: before }, { config: after }), ""]) console.log(line);
    printPreview(preview);
    for (const note of notes) printLine(note);
    console.log();
  }
  if (!saves)
    return call.show(tightening, () =>
      printLine("Nothing was changed. To save this, run it again with --apply."),
    );
  if (preview.incomplete || preview.lost.length > 0)
    throw new CommandError(
      "Nothing was changed: a workload that logs in now could be locked out. If you mean that, use methods update.",
    );
  const { body, isHeld } = await call.api.call<ApprovalView>("PATCH", path, patch);
  call.show(
    { ...tightening, result: isHeld ? "waiting" : "done", approval_id: isHeld ? body.id : undefined },
    () => (isHeld ? printHeld(body) : printLine("Saved.")),
  );
}

export const methods: Command = commandGroup(
  "methods",
  {
    ...collectionActions(METHODS),
    ...switchActions(METHODS, "Stops its logins. This never waits for an approval."),
    preview: {
      summary: "Shows whom an update with these fields would keep, lose or gain. It saves nothing.",
      argument: ID_OR_NAME,
      options: { file: "FILE", ...METHODS.fields },
      moreFlags: CONFIG_FLAGS.flags,
      async run(call) {
        const { body } = await call.api.call<Preview>(
          "POST",
          `${await methodPath(call)}/preview`,
          await bodyOf(METHODS, call, false),
        );
        call.show(body, printPreview);
      },
    },
    tighten: {
      summary: "Proposes the narrowest readable rules that admit all who were seen. --apply saves them.",
      argument: ID_OR_NAME,
      switches: ["apply"],
      run: tighten,
    },
    explain: {
      summary:
        "Runs a login with a token, or a login's JSON body, and shows each check and the claims. It issues nothing.",
      argument: ID_OR_NAME,
      options: { file: "FILE", resource: "AUDIENCE" },
      run: explain,
    },
    check: {
      summary:
        "Tests that its issuer, keys or cluster can be reached, and warns of skipped keys and of what expires.",
      argument: ID_OR_NAME,
      async run(call) {
        const { body } = await call.api.call<Reachability>("POST", `${await methodPath(call)}/check`);
        // A server of an earlier version sends no warnings.
        call.show(body, ({ checks, warnings = [] }) => {
          printChecks(checks);
          for (const warning of warnings) printWarning(warning);
        });
        return body.ok ? EXIT.ok : EXIT.unavailable;
      },
    },
    refusals: {
      summary: "Lists its latest refusals.",
      argument: ID_OR_NAME,
      run: async (call) =>
        call.show(await call.api.all<RefusalView>(`${await methodPath(call)}/refusals`), (items) =>
          printTable(items, REFUSAL_COLUMNS),
        ),
    },
  },
  `tokenferry methods create --name ledger-ci --type oidc_generic --app-connection ledger \\
    --expected-issuer https://token.actions.githubusercontent.com --claim repository=acme/ledger
  tokenferry methods explain ledger-ci -f token.jwt`,
);
