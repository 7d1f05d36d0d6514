import { type Connection, connectionIdsOf, type Method } from "../../../model/configuration.ts";
import { canGiveOneText } from "../../../policy/review/templates.ts";
import { parseTemplate, type Template } from "../../../policy/template.ts";
import type { Services } from "../../../services.ts";
import { paceAnalysis } from "../../../util/pace.ts";
import { type Audiences, MAX_NAMED, readAudiences, sharedSubjectWarnings } from "../shared-audiences.ts";
import { readConnections } from "./links.ts";
import { chosenValueWarnings, subjectWarnings } from "./templates.ts";

/** Of a method's templates, at its connections and beside other methods. A list passes what it has read already. */
export async function templateWarnings(
  method: Method,
  services: Services,
  known?: { connections: Connection[]; sharing: Audiences | undefined },
): Promise<string[]> {
  const warnings = chosenValueWarnings(method);
  if (method.token_subject === undefined) return warnings;
  const connections =
    known?.connections ?? (await readConnections(services, connectionIdsOf(method))).values();
  const audiences = [...new Set([...connections].map(({ audience }) => audience))];
  const own = parseTemplate(method.token_subject);
  const sharing = known?.sharing ?? (await readAudiences(services));
  const rivals = await subjectRivalsOf(sharing, method.id, audiences, (other, onWork) =>
    canGiveOneText(own, other, onWork),
  );
  return [...warnings, ...subjectWarnings(method, audiences), ...sharedSubjectWarnings(rivals)];
}

/** For one method, so that a page of 1,000 is listed in seconds. It takes in some thousands of ordinary templates. */
const MAX_POSITIONS = 100_000;

/** The names of some other methods at these audiences. Only templates are tried: none starts as a default subject does. */
export async function subjectRivalsOf(
  { holdersOf, membersOf }: Audiences,
  methodId: number,
  audiences: string[],
  isRival: (subject: Template, onWork: (positions: number) => void) => boolean,
): Promise<string[]> {
  const rivals = new Set<string>();
  let spent = 0;
  for (const holder of audiences.flatMap(holdersOf)) {
    for (const { template, name = "", id } of await membersOf(holder.id)) {
      if (!template || id === methodId) continue;
      let work = 1;
      const onWork = (positions: number): void => {
        work = positions;
      };
      if (isRival(template, onWork) && rivals.add(name).size === MAX_NAMED) return [...rivals];
      spent += work;
      if (spent > MAX_POSITIONS) return [...rivals, "any of the many methods that were not compared"];
      await paceAnalysis(work / 5);
    }
  }
  return [...rivals];
}
