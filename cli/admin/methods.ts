import type { RefusalRecord } from "../../shared/activity/login-records.ts";
import type { DryRun, Reachability } from "../../shared/admin/resources/methods/diagnose.ts";
import type { Health } from "../../shared/admin/resources/methods/health.ts";
import { identityType } from "../../shared/identity/registry.ts";
import { connectionIdsOf, type Method } from "../../shared/model/configuration.ts";
import { tryParseJson, withoutUndefined } from "../../shared/util/json.ts";
import { type Command, EXIT, usageError } from "../command.ts";
import { readInput } from "../input.ts";
import {
  type CollectionCommand,
  change,
  collectionActions,
  ID_OR_NAME,
  pathOf,
  switchActions,
} from "./collection-actions.ts";
import { commandGroup, type Invocation, singleCommand } from "./command-group.ts";
import { type Columns, printChecks, printLine, printTable, printWarning, visibleJson } from "./output.ts";

export const METHODS: CollectionCommand<Method & Health> = {
  path: "/methods",
  label: "method",
  columns: {
    ID: (method) => method.id,
    NAME: (method) => method.name,
    TYPE: (method) => method.type,
    CONNECTION: connectionIdsOf,
    STATE: ({ disabled, last_error }) => (disabled ? "disabled" : (last_error?.reason ?? "ok")),
    "LAST USED": (method) => method.last_used_at,
  },
  filters: { type: "TYPE", tag: "TAG", "app-connection-id": "ID" },
  fields: {
    name: "NAME",
    "app-connection-id": "ID",
    "other-app-connection-ids": "ID,ID",
    description: "TEXT",
    scopes: "A,B",
    tags: "A,B",
    "token-ttl-seconds": "N",
    "token-subject": "TEMPLATE",
  },
};

const UNVERIFIED = "The credential did not verify, so what it presented is only a claim.";

const REFUSAL_COLUMNS: Columns<RefusalRecord> = {
  TIME: (refusal) => refusal.time,
  REQUEST: (refusal) => refusal.request_id,
  REASON: (refusal) => refusal.reason,
  VERIFIED: (refusal) => (refusal.claims_verified ? "yes" : "no"),
  DETAIL: (refusal) => refusal.message,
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

export const methods: Command = commandGroup(
  "methods",
  {
    ...collectionActions(METHODS),
    ...switchActions(METHODS, "Stops its logins. This never waits for an approval."),
    explain: {
      summary:
        "Runs a login with a token, or a login's JSON body, and shows each check and the claims. It issues nothing.",
      argument: ID_OR_NAME,
      options: { file: "FILE", resource: "AUDIENCE" },
      run: explain,
    },
    check: {
      summary: "Tests that its issuer, keys or cluster can be reached.",
      argument: ID_OR_NAME,
      async run(call) {
        const { body } = await call.api.call<Reachability>("POST", `${await methodPath(call)}/check`);
        call.show(body, ({ checks }) => printChecks(checks));
        return body.ok ? EXIT.ok : EXIT.unavailable;
      },
    },
    refusals: {
      summary: "Lists its latest refusals.",
      argument: ID_OR_NAME,
      run: async (call) =>
        call.show(await call.api.all<RefusalRecord>(`${await methodPath(call)}/refusals`), (items) =>
          printTable(items, REFUSAL_COLUMNS),
        ),
    },
  },
  "tokenferry methods explain ledger-ci -f token.jwt",
);

export const refusals: Command = singleCommand(
  "refusals",
  {
    summary:
      "Shows why one login failed. With no request id, lists the logins that named no existing method.",
    argument: "[REQUEST_ID]",
    async run({ api, argument, show }) {
      if (!argument)
        return show(await api.all<RefusalRecord>("/refusals"), (items) => printTable(items, REFUSAL_COLUMNS));
      // The link in a 401 ends with the id.
      const requestId = encodeURIComponent(argument.split("/").at(-1) ?? "");
      show(
        await api.get<RefusalRecord>(`/refusals/${requestId}`),
        ({ time, method_id, reason, checks, claims_verified }) => {
          printChecks(checks);
          printLine(
            `${time}, method ${method_id ?? "unknown"}: ${reason}. ${claims_verified ? "" : UNVERIFIED}`.trim(),
          );
        },
      );
    },
  },
  "tokenferry refusals 5d0c1a52-7b1e-4c53-9f0a-3e8d6b2c4f71",
);

export const revoke: Command = singleCommand(
  "revoke",
  {
    summary:
      "Revokes one issued token, or all that a method has issued so far. APIs that introspect see it at once.",
    options: { jti: "JTI", "method-id": "ID" },
    run: (call) => change(call, "POST", "/revocations", call.options),
  },
  "tokenferry revoke --method-id 7",
);
