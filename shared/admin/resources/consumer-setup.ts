import * as v from "valibot";
import { CONSUMER_NAMES, CONSUMERS, type ConsumerName, consumerOf } from "../../consumers/all.ts";
import type { Consumer, SubjectPin } from "../../consumers/consumer.ts";
import {
  type Connection,
  connectionIdsOf,
  type Method,
  methodsOfConnection,
} from "../../model/configuration.ts";
import { endsAgree, literalsOf } from "../../policy/review/templates.ts";
import type { Services } from "../../services.ts";
import { scan } from "../../store/record-io.ts";
import { invalidField } from "../../util/errors.ts";
import { described, fields, line, oneOf, validate, wholeNumber } from "../../util/schema.ts";
import { getItem } from "../collections/crud.ts";
import { consumerWarnings } from "./consumer-warnings.ts";
import { methods } from "./methods/methods.ts";
import { subjectPinOf } from "./methods/subject-pin.ts";
import { subjectRivalsOf } from "./methods/template-warnings.ts";
import { readAudiences } from "./shared-audiences.ts";

export const setupQuery = fields({
  for: oneOf(CONSUMER_NAMES),
  method_id: v.optional(
    described(wholeNumber(1), "Whose subjects to trust. Default: the connection's only method."),
  ),
  subject: v.optional(
    described(line(2048), "The subject to trust, in place of the method's. * is a wildcard."),
  ),
});

export interface Setup {
  for: ConsumerName;
  /** What the script trusts, with * for any text. Null if it is not known, and the script trusts nobody. */
  subject: string | null;
  /** For sh. */
  script: string;
  warnings: string[];
}

const UNKNOWN_SUBJECT = "REPLACE-WITH-THE-SUBJECT";
/** Of a connection's methods, when none is named: enough to see which claims they add. */
const MAX_METHODS_READ = 20;

/** What makes another system trust a connection's tokens, for one subject. */
export async function consumerSetup(
  services: Services,
  connection: Connection,
  parameters: Record<string, string>,
): Promise<Setup> {
  const query = validate(setupQuery, parameters);
  const consumer = CONSUMERS[query.for];
  const members = await methodsFor(services, connection, query.method_id);
  const { pin, warning }: Choice =
    query.subject === undefined
      ? await pinOfMethod(services, connection, consumer, members)
      : { pin: readPin(consumer, query.subject) };
  const { issuer } = services;
  const script = consumer.script({
    issuer,
    audience: connection.audience,
    subject: pin ?? [UNKNOWN_SUBJECT],
    clientId: query.subject === undefined ? members[0]?.client_id : undefined,
    name: nameFor(members.length === 1 && members[0] ? members[0].name : connection.name),
    addedClaims: members.flatMap(({ token_claims }) => Object.keys(token_claims ?? {})),
  });
  const issuerProblem = issuer.startsWith("https://")
    ? consumer.issuerProblem?.(issuer)
    : `${consumer.label} should fetch our keys over https, and the issuer URL is ${issuer}.`;
  const usual = consumerOf(connection.audience) ?? consumer;
  const warnings = [
    usual === consumer
      ? undefined
      : `The connection's audience is ${usual.label}'s, so a token that is sent to one would work at both. Give ${consumer.label} a connection of its own.`,
    warning,
    issuerProblem,
    ...(await consumerWarnings(services, connection, pin?.join(""), consumer)),
  ];
  return {
    for: query.for,
    subject: pin?.join("*") ?? null,
    script: `#!/bin/sh\n# Makes ${consumer.label} trust tokens from ${issuer}\nset -eu\n\n${script}\n`,
    warnings: warnings.filter((each) => each !== undefined),
  };
}

async function methodsFor(
  services: Services,
  { id }: Connection,
  methodId: number | undefined,
): Promise<Method[]> {
  if (methodId !== undefined) {
    const method = await getItem(services, methods, methodId);
    if (connectionIdsOf(method).includes(id)) return [method];
    throw invalidField("method_id", `method ${methodId} does not reach this connection.`);
  }
  const found: Method[] = [];
  for await (const { value } of scan(services.store, methodsOfConnection(id))) {
    if (found.push(await getItem(services, methods, value.id)) === MAX_METHODS_READ) break;
  }
  return found;
}

interface Choice {
  pin?: SubjectPin;
  warning?: string;
}

function readPin({ label, patterns }: Consumer, subject: string): SubjectPin {
  const pin = subject.split(/\*+/);
  if (pin[0] === "")
    throw invalidField("subject", "must start with literal text, or it would trust every method.");
  if (pin.length > 1 && !patterns.byWildcard)
    throw invalidField("subject", `must be exact: ${label} takes no wildcard.`);
  return pin;
}

async function pinOfMethod(
  services: Services,
  { audience }: Connection,
  { label, patterns }: Consumer,
  [method, another]: Method[],
): Promise<Choice> {
  const unknown = (why: string): Choice => ({
    warning: `${why} Until then the script names ${UNKNOWN_SUBJECT}, and trusts no workload.`,
  });
  if (!method) return unknown("The connection has no method yet. Add one, or give a subject.");
  if (another) return unknown("The connection has several methods. Name one, or give a subject.");
  const pin = subjectPinOf(method);
  if (pin.length === 1) return { pin };

  const open = `The subjects of ${method.name} are like ${pin.join("*")}`;
  if (!patterns.byClientId) {
    if (!patterns.byWildcard)
      return unknown(`${open}, and ${label} takes only exact ones. Give one: a dry run shows it.`);
    // A wildcard stops at no separator, so it can match a template that gives none of this method's subjects.
    const rivals = await subjectRivalsOf(await readAudiences(services), method.id, [audience], (other) =>
      endsAgree(pin, literalsOf(other)),
    );
    if (rivals.length > 0)
      return unknown(`${open}, which may match those of ${rivals.join(", ")} too. Give a subject.`);
  }
  return {
    pin,
    warning: `${open}, so this trusts every workload of that method. To trust one, give its subject.`,
  };
}

/** A name that every consumer takes, and that a shell reads as plain text. No script replaces what has it already. */
function nameFor(text: string): string {
  const words = text.toLowerCase().match(/[a-z0-9]+/g) ?? [];
  return ["tokenferry", ...words].join("-").slice(0, 63).replace(/-$/, "");
}
