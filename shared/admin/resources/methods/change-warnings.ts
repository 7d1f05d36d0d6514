import { replacesCa } from "../../../identity/common/private-ca.ts";
import { subjectClaimOf } from "../../../identity/common/subject-claim.ts";
import type { Method } from "../../../model/configuration.ts";
import type { Change } from "../../changes/submit.ts";
import { whoVouches } from "./trust.ts";

/** Of a change after which one workload may get the `sub` that another had. */
export function changeWarnings(change: Change<Method>): string[] {
  return [...issuerChangeWarnings(change), ...subjectChangeWarnings(change)];
}

function issuerChangeWarnings({ id, before, after }: Change<Method>): string[] {
  if (!before || !after) return [];
  const isMoved = whoVouches(before) !== whoVouches(after);
  if (!isMoved && !replacesCa(before, after)) return [];
  const what = isMoved
    ? "issuer, or the address that it is asked at, changes"
    : "CA is replaced, so another issuer may answer at its address";
  const kept = after.token_subject === undefined ? `keep the prefix "${id}:"` : "do not show that";
  return [
    `The method's ${what}, but its sub values ${kept}. A workload of another issuer gets the sub, and so the access, of the old one's workload with the same name. To keep them apart, create a new method.`,
  ];
}

function subjectChangeWarnings({ before, after }: Change<Method>): string[] {
  if (!before || !after) return [];
  const [was = "sub", becomes = "sub"] = [before, after].map(subjectClaimOf);
  if (was === becomes) return [];
  return [
    `The method's subjects change from the claim ${was} to ${becomes}. A workload gets the sub, and so the access, of the one that had the same name before, and a block no longer stops a workload whose name changes. To keep them apart, create a new method.`,
  ];
}
