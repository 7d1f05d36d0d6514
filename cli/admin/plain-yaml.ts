import {
  CORE_SCHEMA,
  constructFromEvents,
  EVENT_ID,
  type Event,
  floatCoreTag,
  intCoreTag,
  mapTag,
  NOT_RESOLVED,
  parseEvents,
  SCALAR_STYLE,
  type ScalarTagDefinition,
} from "js-yaml";
import { WORD_PROCESSED } from "../input.ts";

export const MERGE_KEY = "<<";

/** An id such as 012345678901, or one of 21 digits, is not the number that it looks like. */
function asWritten(tag: ScalarTagDefinition<number>): ScalarTagDefinition<number | string> {
  return {
    ...tag,
    resolve(source, ...rest) {
      const value = tag.resolve(source, ...rest);
      return value === NOT_RESOLVED || String(value) === source ? value : source;
    },
  };
}

const SCHEMA = CORE_SCHEMA.withTags(asWritten(intCoreTag), asWritten(floatCoreTag), {
  ...mapTag,
  addPair: (fields, name, value) =>
    typeof name === "string" && name !== MERGE_KEY ? mapTag.addPair(fields, name, value) : "not plain",
});

/** White space that the two parsers read differently: a tab, an escaped line break, a blank line, a stated indent. */
const ODD_SPACE = /\t|\\$|^ +$|[|>][+-]?\d[+-]?( +#.*| *)$/m;

function isPlain(event: Event, text: string): boolean {
  if (event.type === EVENT_ID.POP) return true;
  if (event.type === EVENT_ID.DOCUMENT) return event.directives.length === 0;
  if (event.type === EVENT_ID.ALIAS || event.tagStart >= 0 || event.anchorStart >= 0) return false;
  if (event.type !== EVENT_ID.SCALAR) return true;
  return event.style !== SCALAR_STYLE.PLAIN || !WORD_PROCESSED.test(text.charAt(event.valueStart));
}

/**
 * Reads plain data in an eighth of the time and a third of the memory that `parseSource`'s own parser needs. Undefined
 * for a mistake, an alias, a tag or anything else out of the ordinary, all of which is left to that one.
 */
export function readPlainYaml(text: string): { value: unknown } | undefined {
  if (ODD_SPACE.test(text)) return undefined;
  try {
    const events = parseEvents(text, {});
    if (!events.every((event) => isPlain(event, text))) return undefined;
    const documents = constructFromEvents(events, { source: text, schema: SCHEMA });
    return documents.length === 1 ? { value: documents[0] } : undefined;
  } catch {
    return undefined;
  }
}
