import * as fc from "fast-check";
import { RE2JS } from "re2js";
import { describe, expect, it } from "vitest";
import { claimTexts, formatClaimPath, parseClaimPath } from "../../../shared/policy/claim-path.ts";
import { RegexList } from "../../../shared/policy/regex.ts";
import { measureRegex } from "../../../shared/policy/regex-cost.ts";
import { literalOf } from "../../../shared/policy/regex-syntax.ts";
import { regexPrefixes } from "../../../shared/policy/review/regex-prefixes.ts";
import { matchesAnyWildcard, matchesWildcard } from "../../../shared/policy/wildcard.ts";
import { createPace } from "../../../shared/util/pace.ts";
import { textOf } from "../../support/arbitraries.ts";

fc.configureGlobal({ seed: 20261221, numRuns: 2000 });

describe("wildcards", () => {
  it("agree with the regex that they stand for", async () => {
    await fc.assert(
      fc.property(textOf("ab.*", 7), textOf("ab.*\n", 7), (pattern, value) => {
        const regex = new RegExp(`^${pattern.replaceAll(".", "\\.").replaceAll("*", ".*")}$`, "s");
        expect(matchesWildcard(pattern, value)).toBe(regex.test(value));
      }),
    );
  });

  it("match in lists as they do one by one", async () => {
    await fc.assert(
      fc.asyncProperty(fc.array(textOf("ab*", 4)), fc.array(textOf("ab*", 4)), async (patterns, values) => {
        expect(await matchesAnyWildcard(patterns, values, createPace())).toBe(
          patterns.some((pattern) => values.some((value) => matchesWildcard(pattern, value))),
        );
      }),
    );
  });

  it("match whatever fills their stars", async () => {
    await fc.assert(
      fc.property(fc.array(fc.tuple(textOf("ab/", 3), fc.string()), { minLength: 1 }), (parts) => {
        expect(matchesWildcard(parts.map(([text]) => `${text}*`).join(""), parts.flat().join(""))).toBe(true);
      }),
    );
  });
});

describe("claim paths", () => {
  const names = fc.array(textOf('ab."\\ /', 5, 1), { minLength: 1, maxLength: 4 });

  it("read back what was written, whatever the names hold", async () => {
    await fc.assert(
      fc.property(names, (path) => void expect(parseClaimPath(formatClaimPath(path))).toEqual(path)),
    );
  });

  it("reach the one value that they name", async () => {
    await fc.assert(
      fc.property(names, names, (path, other) => {
        const claims = path.reduceRight((inner, name) => ({ [name]: inner }), "found");
        const isSame = JSON.stringify(path) === JSON.stringify(other);
        expect(claimTexts(claims, path)).toEqual(["found"]);
        expect(claimTexts(claims, other)).toEqual(isSame ? ["found"] : []);
      }),
    );
  });

  it("give no empty name for any text", async () => {
    await fc.assert(
      fc.property(textOf('a."\\ ', 8), (text) => void expect(parseClaimPath(text) ?? []).not.toContain("")),
    );
  });

  it.each(["", ".", "a.", ".a", "a..b", '"a', '"a"b', 'a"b"', '""', "a. b"])("refuse %j", (path) => {
    expect(parseClaimPath(path)).toBeUndefined();
  });

  it("do not reach what every object inherits", () => {
    expect(claimTexts({ a: ["x"] }, ["constructor", "name"])).toEqual([]);
    expect(claimTexts({ a: ["x"] }, ["a", "length"])).toEqual([]);
  });
});

describe("what is read from a regex without the engine", () => {
  const PIECES = [
    "a",
    "b",
    "/",
    ".",
    "\\.",
    "|",
    "(",
    ")",
    "(?:",
    "(?s)",
    "?",
    "*",
    "+",
    "{2}",
    "{0,1}",
    "{",
    "^",
    "$",
  ];
  const RARE = [
    "[ab]",
    "[|]",
    "[]|]",
    "[^a]",
    "[[:alpha:]]",
    "[a",
    "]",
    "\\Q",
    "\\E",
    "\\x61",
    "\\x{61}",
    "\\pL",
    "\\b",
    "\\|",
    "(?i)A",
    "(?P<n>",
    "[!-[:alpha:]",
    "[a-]",
    "[.]",
    "\\141",
    "{01}",
    "{0}",
    "{2,}",
    "{3,40}",
  ];
  const pattern = textOf([...PIECES, ...PIECES, ...RARE], 7);
  const longer = (values) => values.flatMap((value) => [..."ab/.|"].map((char) => value + char));
  const values = [[""], longer([""]), longer(longer([""])), longer(longer(longer([""])))].flat();

  function matchedBy(source: string) {
    try {
      const compiled = RE2JS.compile(source);
      return values.filter((value) => compiled.testExact(value));
    } catch {
      return undefined;
    }
  }

  it("never makes a pattern look narrower than the engine finds it", async () => {
    let matches = 0;
    await fc.assert(
      fc.asyncProperty(pattern, async (source) => {
        // Prefixes leave letter case aside, and the values are all in lower case.
        const prefixes = (await regexPrefixes(source)).map(({ text, whole }) => ({
          text: text.toLowerCase(),
          whole,
        }));
        for (const value of matchedBy(source) ?? []) {
          matches++;
          expect(
            prefixes.some(({ text, whole }) => (whole ? value === text : value.startsWith(text))),
            value,
          ).toBe(true);
        }
      }),
      { numRuns: 10_000 },
    );
    expect(matches).toBeGreaterThan(1000);
  });

  it("never changes what a list of rules admits", async () => {
    const pace = createPace();
    await fc.assert(
      fc.asyncProperty(pattern, async (source) => {
        const matched = matchedBy(source);
        if (!matched) return;
        const list = new RegexList([source]);
        const admitted = [];
        for (const value of values) if (await list.matchesAny([value], pace)) admitted.push(value);
        expect(admitted).toEqual(values.filter((value) => value === source || matched.includes(value)));
      }),
    );
  });

  it("never makes a pattern look much smaller than the engine's program", async () => {
    await fc.assert(
      fc.asyncProperty(pattern, async (source) => {
        const size = matchedBy(source) && (await measureRegex(source, createPace()))?.size;
        // Every program has two steps of its own, and a repeat of what may be empty has one more.
        if (size) expect(RE2JS.compile(source).programSize()).toBeLessThanOrEqual(1.5 * size + 3);
      }),
    );
  });

  it("calls a pattern plain text only when the engine matches just that text", async () => {
    await fc.assert(
      fc.property(pattern, (source) => {
        const literal = literalOf(source);
        if (literal !== undefined)
          expect(matchedBy(source)).toEqual(values.filter((value) => value === literal));
      }),
    );
  });
});
