import { generatedAudience, grantedScopes } from "../model/audiences.ts";
import { blockAt, blockMarksKey } from "../model/blocks.ts";
import { CHECKS, type CheckTrail } from "../policy/checks.ts";
import type { Services } from "../services.ts";
import { isoTime } from "../util/time.ts";
import { isEntraResource } from "./choose-connection.ts";
import type { Admission } from "./decide.ts";
import type { Presentation } from "./request.ts";
import { type Shape, shapeToken } from "./shape-token.ts";

export interface Grant extends Admission, Shape {
  scopes: string[];
  tags: string[];
}

/**
 * What an admitted workload gets. The block is judged here, and not as one of a method's checks: among several
 * methods that admit a credential, it would otherwise turn an ambiguous login into one that succeeds.
 */
export async function grantTo(
  services: Services,
  admission: Admission,
  asked: Presentation,
  trail: CheckTrail,
): Promise<Grant> {
  const { subject } = admission.identity.workload;
  const marks = await services.records.getUsuallyAbsent(blockMarksKey(admission.method.id));
  const block = marks && (await blockAt(marks, subject, services.now()));
  if (!block) return narrow(services, admission, asked, trail);
  const end = block.until === null ? "until an admin lifts it" : `until ${isoTime(block.until)}`;
  throw trail.refusal(
    CHECKS.not_blocked,
    "a workload that is not blocked",
    subject,
    `Block ${block.id} shuts it out ${end}.`,
  );
}

/** A caller may ask for less than the method grants, and never for more. */
function narrow(services: Services, admission: Admission, asked: Presentation, trail: CheckTrail): Grant {
  const { method, connection, identity } = admission;
  const scopes = grantedScopes(services.issuer, method, connection);
  const hint = "A login can only narrow what the method grants. Ask for less, or add it to the method.";
  noteTargets(services, admission, asked, trail);
  const askedScopes = asked.scopes && splitAtCommas(asked.scopes, scopes);
  if (askedScopes)
    trail.note(
      CHECKS.scope,
      askedScopes.every((scope) => scopes.includes(scope)),
      scopes,
      askedScopes,
      hint,
    );
  if (asked.tags)
    trail.note(
      CHECKS.tags,
      asked.tags.every((tag) => method.tags.includes(tag)),
      method.tags,
      asked.tags,
      hint,
    );
  trail.refuseIfAnyFailed();
  const shape = shapeToken(method, connection, identity, trail);
  return { ...admission, ...shape, scopes: askedScopes ?? scopes, tags: asked.tags ?? method.tags };
}

function noteTargets(
  { issuer }: Services,
  { method, connection, choice: { own = connection, among } }: Admission,
  { targets = [], entraResource }: Presentation,
  trail: CheckTrail,
): void {
  if (among && among.meant.length > 1) {
    throw trail.refusal(
      CHECKS.one_target,
      "one of the method's connections",
      among.meant.map(({ name }) => name),
      "Ask for one resource, and give each of a method's connections an audience of its own.",
    );
  }
  // With one connection, `.default` is not checked: Azure's SDKs demand a resource, so callers name any.
  const asked = among && entraResource !== undefined ? [...targets, entraResource] : targets;
  if (asked.length === 0) return;
  const clients = [method, own].map(({ client_id }) => generatedAudience(issuer, client_id));
  const isServed = (target: string): boolean =>
    target === connection.audience ||
    clients.includes(target) ||
    (among !== undefined && target === entraResource && isEntraResource(connection.audience, target));
  trail.note(
    CHECKS.target,
    asked.every(isServed),
    [...(among?.all ?? [connection]).map(({ audience }) => audience), ...clients],
    asked,
    "A token is for the audience of one of the method's connections. Ask for that, or add a connection to other_app_connection_ids.",
  );
}

/** People type `--scope read,write`. A granted scope that has a comma in it is meant whole. */
function splitAtCommas(asked: string[], granted: string[]): string[] {
  return [
    ...new Set(
      asked.flatMap((scope) => (granted.includes(scope) ? scope : (scope.match(/[^,]+/g) ?? scope))),
    ),
  ];
}
