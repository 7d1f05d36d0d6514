import * as fc from "fast-check";
import { expect, it } from "vitest";
import { shapeToken } from "../../../shared/login/shape-token.ts";
import { CheckTrail, Refusal } from "../../../shared/policy/checks.ts";
import { canGiveOneText, subjectProblem } from "../../../shared/policy/review/templates.ts";
import { parseTemplate } from "../../../shared/policy/template.ts";

const SEED = 20_270_113;
const canBeSaved = (template: string) =>
  subjectProblem(template, { attributes: [], hasClaims: true }) === undefined;

/** Few characters, so that values and literal text get in each other's way all the time. */
function templates(characters: string[], maxPlaceholders: number) {
  const literal = fc.array(fc.constantFrom(...characters), { maxLength: 2 }).map((chars) => chars.join(""));
  return fc
    .tuple(literal, fc.array(literal, { maxLength: maxPlaceholders }))
    .map(([head, followers]) => head + followers.map((text, at) => `{{claims.v${at}}}${text}`).join(""))
    .filter(canBeSaved);
}

function textsUpTo(length: number, characters: string[]) {
  return length === 0
    ? [""]
    : ["", ...textsUpTo(length - 1, characters).flatMap((text) => characters.map((char) => char + text))];
}

/** Each subject that a login gets, as a reader of UTF-8 sees it, for every choice of these values. */
function subjectsOf(token_subject: string, values: string[]) {
  const count = parseTemplate(token_subject).placeholders.length;
  const choices = Array.from({ length: count }).reduce(
    (all) => all.flatMap((some) => values.map((value) => [...some, value])),
    [[]],
  );
  return choices.flatMap((choice) => {
    const claims = Object.fromEntries(choice.map((value, at) => [`v${at}`, value]));
    try {
      const { subject } = shapeToken(
        { id: 1, token_subject },
        {},
        { workload: {}, claims },
        new CheckTrail(),
      );
      return Buffer.from(subject).toString();
    } catch (error) {
      if (error instanceof Refusal) return [];
      throw error;
    }
  });
}

it("under one template, different values never give the same subject, nor one that starts as a default one", () => {
  const values = textsUpTo(2, ["1", ":", "a", "\ud83d", "\ude00"]);
  let issued = 0;
  const property = fc.property(templates(["1", ":", "a", "😀"], 2), (template) => {
    const subjects = subjectsOf(template, values);
    issued += subjects.length;
    expect(new Set(subjects).size).toBe(subjects.length);
    expect(subjects.filter((subject) => /^\d+:/.test(subject))).toEqual([]);
  });
  fc.assert(property, { seed: SEED, numRuns: 120 });
  expect(issued).toBeGreaterThan(2000);
});

it("holds for longer templates and any text too: each value can be read back from the subject", () => {
  const value = fc.string({
    unit: fc.oneof(fc.constantFrom(":", "/", "a"), fc.string({ unit: "binary", maxLength: 1 })),
    maxLength: 3,
  });
  let issued = 0;
  const property = fc.property(
    templates([":", "/", "a", "😀"], 5),
    fc.array(value, { minLength: 5, maxLength: 5 }),
    (template, values) => {
      const [head, ...followers] = template.split(/\{\{claims\.v\d\}\}/);
      const claims = Object.fromEntries(values.map((text, at) => [`v${at}`, text]));
      let subject: string;
      try {
        ({ subject } = shapeToken(
          { id: 1, token_subject: template },
          {},
          { workload: {}, claims },
          new CheckTrail(),
        ));
      } catch (error) {
        return void expect(error).toBeInstanceOf(Refusal);
      }
      const pattern =
        head + followers.map((text) => (text ? `([^${[...text][0]}]+)${text}` : "(.+)")).join("");
      expect(new RegExp(`^${pattern}$`, "su").exec(subject).slice(1)).toEqual(
        values.slice(0, followers.length),
      );
      if (followers.length > 1) issued++;
    },
  );
  fc.assert(property, { seed: SEED, numRuns: 3000 });
  expect(issued).toBeGreaterThan(100);
});

it("two templates are said to overlap exactly when some text fits both", () => {
  // "b" is in no template, and so stands for every other character.
  const texts = textsUpTo(8, ["a", ":", "b"]);
  const fitting = (template: string) =>
    new RegExp(
      `^${template.replace(/\{\{claims\.v\d\}\}(?=(.?))/g, (_all, next) => (next ? `[^${next}]+` : ".+"))}$`,
    );
  const seen = { true: 0, false: 0 };
  const short = templates(["a", ":"], 2).filter(
    (template) => template.replace(/\{\{.*?\}\}/g, "x").length <= 5,
  );
  const property = fc.property(short, short, (one, other) => {
    const [first, second] = [fitting(one), fitting(other)];
    const overlaps = texts.some((text) => first.test(text) && second.test(text));
    expect(canGiveOneText(parseTemplate(one), parseTemplate(other))).toBe(overlaps);
    seen[overlaps]++;
  });
  fc.assert(property, { seed: SEED, numRuns: 1000 });
  expect(Math.min(seen.true, seen.false)).toBeGreaterThan(100);
});
