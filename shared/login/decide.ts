import type { LoginContext } from "../activity/sighting.ts";
import { expectedAudience, onceForLogin, type Verifier } from "../identity/common/verifier.ts";
import { generatedAudience } from "../model/audiences.ts";
import type { Connection, Method } from "../model/configuration.ts";
import { CHECKS, CheckTrail } from "../policy/checks.ts";
import { totalLength } from "../policy/hints.ts";
import { enforceRules, type Rule } from "../policy/rules.ts";
import type { VerifiedIdentity } from "../policy/verified-identity.ts";
import type { Services } from "../services.ts";
import type { Errands } from "../util/async.ts";
import { LOGIN_DEADLINE_MS } from "../util/deadline.ts";
import { Outage } from "../util/errors.ts";
import { createPace, type Pace } from "../util/pace.ts";
import { type ConnectionChoice, chooseConnection } from "./choose-connection.ts";
import type { Presentation } from "./request.ts";

/** What is known of a login so far. It is filled in as the login goes, and outlives a refusal. */
export interface Findings {
  trail: CheckTrail;
  method?: Method | undefined;
  identity?: VerifiedIdentity | undefined;
  context?: LoginContext | undefined;
  errands?: Errands | undefined;
}

export function startAgain(findings: Findings): void {
  Object.assign(findings, { trail: new CheckTrail(), method: undefined, identity: undefined });
}

export interface Admission {
  method: Method;
  /** The one that the token is for. */
  connection: Connection;
  choice: ConnectionChoice;
  identity: VerifiedIdentity;
}

const compiledRules = new WeakMap<Method, Rule[]>();

async function rulesOf(method: Method, verifier: Verifier, pace: Pace): Promise<Rule[]> {
  const known = compiledRules.get(method);
  if (known) return known;
  const rules = verifier.rules(method.config);
  compiledRules.set(method, rules);
  await pace(rules.reduce((sum, { entries }) => sum + 2 + totalLength(entries) / 50, 0));
  return rules;
}

/** The methods of one login check their rules one after another, or all would work between the same two pauses. */
function ruleQueue(): (check: (pace: Pace) => Promise<void>) => Promise<void> {
  const startedAt = performance.now();
  const pace = createPace(() => {
    // The caller has had its 503 by now, so the rest of the work would serve nobody.
    if (performance.now() - startedAt > LOGIN_DEADLINE_MS)
      throw new Outage("deadline_passed", "The method's rules took too long to check. Use fewer patterns.");
  });
  let last: Promise<unknown> = Promise.resolve();
  return (check) => {
    const checked = last.then(() => check(pace));
    last = checked.catch(() => undefined);
    return checked;
  };
}

/** Whether one method lets this credential in. It writes and consumes nothing. */
export async function admit(
  services: Services,
  method: Method,
  presentation: Presentation,
  findings: Findings,
  /** Given when the login names the connection, and this is one of its methods. */
  sharedWork?: Map<string, unknown>,
): Promise<Admission> {
  const { verifiers, credential } = presentation;
  const { trail } = findings;
  findings.method = method;
  const verifier = verifiers.find(({ type }) => type === method.type);
  if (!verifier) {
    const presented = verifiers.map(({ type }) => type);
    throw trail.refusal(
      CHECKS.method_type,
      method.type,
      presented,
      "The credential is in another type's field, or the id names the wrong method.",
    );
  }
  trail.require(CHECKS.method_enabled, !method.disabled, "enabled", method.disabled ? "disabled" : "enabled");
  const choice = await chooseConnection(services, method, presentation);
  const { own } = choice;
  // A disabled connection's client id stands for nothing, whatever resource the login asks for.
  const connection = sharedWork && own?.disabled ? own : choice.chosen;
  if (!connection || connection.disabled)
    throw trail.refusal(CHECKS.connection_enabled, "enabled", connection ? "disabled" : "deleted");
  trail.note(CHECKS.connection_enabled, true, "enabled", "enabled");

  const audiences = [expectedAudience(services.issuer, method, verifier)];
  // One manifest can then serve several methods: the connection's generated audience stands in for theirs.
  if (sharedWork && own && audiences[0] === generatedAudience(services.issuer, method.client_id)) {
    audiences.push(generatedAudience(services.issuer, own.client_id));
  }
  const identity = await verifier.verify(credential, {
    ports: services,
    method,
    audiences,
    trail,
    sharedWork,
    errands: findings.errands,
  });
  findings.identity = identity;
  const inTurn = onceForLogin({ sharedWork }, () => "rule queue", ruleQueue);
  await inTurn(async (pace) =>
    enforceRules(await rulesOf(method, verifier, pace), identity, trail, pace, verifier.nearMisses),
  );
  return { method, connection, choice, identity };
}
