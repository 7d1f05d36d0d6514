import { isObject, type JsonObject } from "../util/json.ts";
import { excerpt } from "../util/redaction.ts";

// The claims that STS reads, and its rules for them. A value that is undefined is not known yet, and passes.

export const TAGS_CLAIM = "https://aws.amazon.com/tags";
export const SOURCE_IDENTITY_CLAIM = "https://aws.amazon.com/source_identity";
const FLAT_TAG = `${TAGS_CLAIM}/principal_tags/`;

const MAX_TAGS = 50;
const TAG_NAME = /^(?!aws:)[\p{L}\p{Z}\p{N}_.:/=+@-]{1,128}$/iu;
const TAG_VALUE = /^[\p{L}\p{Z}\p{N}_.:/=+@-]{0,256}$/u;
const TAG_CHARACTERS = "letters, digits, spaces and _.:/=+-@";
/** A source identity has the same form. */
export const SESSION_NAME = /^[\w+=,.@-]{2,64}$/;

function fits(value: unknown, pattern: RegExp): boolean {
  return value === undefined || (typeof value === "string" && pattern.test(value));
}

/** Why STS would refuse a token with these claims. */
export function awsClaimProblems(claims: JsonObject): string[] {
  const problems: string[] = [];
  if (!fits(claims[SOURCE_IDENTITY_CLAIM], SESSION_NAME))
    problems.push(
      "AWS takes a source identity of 2 to 64 letters, digits and _+=,.@- (so no colon or slash).",
    );

  const tags = Object.entries(claims).flatMap(([name, value]): [string, unknown][] =>
    name.startsWith(FLAT_TAG) ? [[name.slice(FLAT_TAG.length), value]] : [],
  );
  const nested = claims[TAGS_CLAIM];
  const { principal_tags = {}, transitive_tag_keys = [], ...others } = isObject(nested) ? nested : {};
  const isWellFormed =
    (nested === undefined || isObject(nested)) &&
    Array.isArray(transitive_tag_keys) &&
    Object.keys(others).length === 0;
  if (!isWellFormed || !isObject(principal_tags))
    return [...problems, `AWS takes ${TAGS_CLAIM} as {"principal_tags": {…}, "transitive_tag_keys": […]}.`];
  for (const [name, values] of Object.entries(principal_tags)) {
    if (values === undefined || (Array.isArray(values) && values.length === 1))
      tags.push([name, values?.[0]]);
    else problems.push(`AWS takes the session tag ${excerpt(name, 64)} as a list of exactly one string.`);
  }
  return [...problems, ...tagProblems(tags)];
}

function tagProblems(tags: [name: string, value: unknown][]): string[] {
  if (tags.length > MAX_TAGS)
    return [`AWS takes at most ${MAX_TAGS} session tags, and these are ${tags.length}.`];
  const folded = tags.map(([name]) => name.toLowerCase());
  return tags.flatMap(([name, value], index) => {
    const tag = `the session tag ${excerpt(name, 64)}`;
    if (!TAG_NAME.test(name))
      return `AWS refuses the name of ${tag}. It takes 1 to 128 ${TAG_CHARACTERS}, with no "aws:" in front.`;
    if (folded.indexOf(name.toLowerCase()) < index)
      return `AWS ignores letter case, so it sees ${tag} twice.`;
    return fits(value, TAG_VALUE)
      ? []
      : `AWS refuses the value of ${tag}. It takes a string of at most 256 ${TAG_CHARACTERS}`;
  });
}
