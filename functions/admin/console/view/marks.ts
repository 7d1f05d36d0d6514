import { type Content, html } from "./html.ts";

/** As long as any field of one line can be. */
const MAX_MARKED_LENGTH = 2048;

/** Marks where two texts differ, word by word. Texts with little in common are left plain. */
export function markDifference(one: string, other: string): [Content, Content] {
  if (Math.max(one.length, other.length) > MAX_MARKED_LENGTH) return [one, other];
  const wordsOf = (text: string): string[] => text.match(/[\p{L}\p{N}]+|./gsu) ?? [];
  const [a, b] = [wordsOf(one), wordsOf(other)];
  const shortest = Math.min(a.length, b.length);
  let start = 0;
  while (start < shortest && a[start] === b[start]) start++;
  let end = 0;
  while (start + end < shortest && a.at(-1 - end) === b.at(-1 - end)) end++;
  if ((start + end) * 2 < shortest || start + end === 0) return [one, other];

  const middleOf = (words: string[]): string[] => words.slice(start, words.length - end);
  const marked = (words: string[], counterpart: string[]): Content => {
    const [mine, theirs] = [middleOf(words), middleOf(counterpart)];
    const middle = markAdditions(mine, theirs) ?? (markAdditions(theirs, mine) ? mine : mark(mine));
    return [words.slice(0, start).join(""), middle, words.slice(words.length - end).join("")];
  };
  return [marked(a, b), marked(b, a)];
}

function mark(words: string[]): Content {
  return words.length > 0 && html`<mark>${words.join("")}</mark>`;
}

/** Undefined unless `longer` is `shorter` with words put in. */
function markAdditions(longer: string[], shorter: string[]): Content {
  const parts: Content[] = [];
  let next = 0;
  for (const word of shorter) {
    const found = longer.indexOf(word, next);
    if (found === -1) return undefined;
    parts.push(mark(longer.slice(next, found)), word);
    next = found + 1;
  }
  return [parts, mark(longer.slice(next))];
}
