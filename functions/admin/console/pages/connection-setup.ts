import { getItem } from "../../../../shared/admin/collections/crud.ts";
import { connections } from "../../../../shared/admin/resources/connections.ts";
import { consumerSetup } from "../../../../shared/admin/resources/consumer-setup.ts";
import { CONSUMER_NAMES, CONSUMERS, consumerOf } from "../../../../shared/consumers/all.ts";
import type { Connection } from "../../../../shared/model/configuration.ts";
import { RequestError } from "../../../../shared/util/errors.ts";
import { idInPath } from "../../api.ts";
import { type Content, html } from "../view/html.ts";
import { page } from "../view/layout.ts";
import { filterBar, filterInput, filtersOf, options } from "../view/lists.ts";
import { newMethodButton } from "../view/method-parts.ts";
import { callout, codeBlock, section, warningCallouts } from "../view/parts.ts";
import type { AdminVisit } from "../visit.ts";

/** What `tokenferry app-connections setup` prints. */
export async function setupPage(visit: AdminVisit): Promise<Response> {
  const { services } = visit;
  const connection = await getItem(services, connections, idInPath(visit.c));
  const { cursor, ...given } = filtersOf(visit, "for", "method_id", "subject");
  const likeliest = CONSUMER_NAMES.find((name) => CONSUMERS[name] === consumerOf(connection.audience));
  const asked = { ...given, for: given.for ?? likeliest ?? "vault" };
  const systems = CONSUMER_NAMES.map((name) => [name, CONSUMERS[name].label] as const);
  const bar = filterBar(
    visit,
    [
      html`<label>System<select name="for">${options(systems, asked.for)}</select></label>`,
      filterInput("method_id", "Method id", given.method_id),
      filterInput("subject", "Subject", given.subject),
    ],
    "Show",
  );
  const { body, status } = await scriptOrProblem(visit, connection, asked);
  return page(visit, {
    title: "Set up trust",
    trail: [
      ["/connections", "Connections"],
      [`/connections/${connection.id}`, connection.name],
    ],
    lead: "A script that makes another system trust this connection's tokens, for one method or one subject.",
    actions: newMethodButton(visit, connection.id),
    body: [bar, body],
    status,
  });
}

async function scriptOrProblem(
  { services }: AdminVisit,
  connection: Connection,
  asked: Record<string, string>,
): Promise<{ body: Content; status?: number }> {
  try {
    const { script, warnings } = await consumerSetup(services, connection, asked);
    const shown = section(
      "The script",
      codeBlock(script, "the script"),
      "Save it as a file, and run that with sh.",
    );
    return { body: [warningCallouts(warnings), shown] };
  } catch (error) {
    if (!(error instanceof RequestError)) throw error;
    return { body: callout("bad", "That did not work", error.message), status: error.status };
  }
}
