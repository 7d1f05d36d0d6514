import * as fc from "fast-check";
import { RE2JS } from "re2js";
import { describe, expect, it } from "vitest";
import { parsePrincipalArn, pathlessRoleArn } from "../../shared/identity/aws_iam/arn.ts";
import { parseSpiffeId } from "../../shared/identity/spiffe/spiffe-id.ts";
import { claimTexts, formatClaimPath, parseClaimPath } from "../../shared/policy/claim-path.ts";
import { RegexList } from "../../shared/policy/regex.ts";
import { measureRegex } from "../../shared/policy/regex-cost.ts";
import { literalOf } from "../../shared/policy/regex-syntax.ts";
import { regexPrefixes } from "../../shared/policy/review/regex-prefixes.ts";
import { matchesAnyWildcard, matchesWildcard } from "../../shared/policy/wildcard.ts";
import { base64urlToText, textToBase64url } from "../../shared/util/base64url-text.ts";
import { parseJson } from "../../shared/util/json.ts";
import { createPace } from "../../shared/util/pace.ts";

fc.configureGlobal({ seed: 20261221, numRuns: 2000 });

const textOf = (alphabet: string | string[], maxLength: number, minLength = 0) =>
  fc.string({ unit: fc.constantFrom(...alphabet), minLength, maxLength });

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

describe("ARNs", () => {
  const partition = fc.constantFrom("aws", "aws-cn", "aws-us-gov", "aws-iso-b", "aws-eusc");
  const account = textOf("0123456789", 12, 12);
  const name = textOf("aZ0_+=,.@-", 64, 1);

  it("map a session and its role, with any path, to one ARN", async () => {
    await fc.assert(
      fc.property(
        partition,
        account,
        name,
        name,
        fc.array(textOf("a:.", 4, 1)),
        (p, a, role, session, path) => {
          const ofSession = parsePrincipalArn(`arn:${p}:sts::${a}:assumed-role/${role}/${session}`);
          const ofRole = parsePrincipalArn(`arn:${p}:iam::${a}:role/${[...path, role].join("/")}`);
          expect(ofSession.session).toBe(session);
          expect([ofSession, ofRole].map(pathlessRoleArn)).toEqual(
            Array(2).fill(`arn:${p}:iam::${a}:role/${role}`),
          );
        },
      ),
    );
  });

  it("take the account from its own place, whatever is spliced in", async () => {
    const arn = "arn:aws:sts::111122223333:assumed-role/etl/s1";
    const splice = fc.constantFrom(
      ":",
      "/",
      "\n",
      " ",
      "9",
      ":999999999999:",
      "arn:aws:iam::999999999999:role/",
    );
    await fc.assert(
      fc.property(fc.nat(arn.length), splice, (at, extra) => {
        const spoiled = arn.slice(0, at) + extra + arn.slice(at);
        const parsed = parsePrincipalArn(spoiled);
        if (/\s/.test(extra)) expect(parsed).toBeUndefined();
        else if (parsed) expect(parsed.account).toBe(spoiled.split(":")[4]);
      }),
    );
  });
});

describe("SPIFFE IDs", () => {
  const domain = textOf("az09._-", 30, 1);
  const segment = textOf("aZ9._-", 8, 1).filter((text) => text !== "." && text !== "..");
  const id = fc.tuple(domain, fc.array(segment, { maxLength: 5 }));

  it("split into their domain and path", async () => {
    await fc.assert(
      fc.property(id, ([trustDomain, segments]) => {
        const path = segments.map((text) => `/${text}`).join("");
        expect(parseSpiffeId(`spiffe://${trustDomain}${path}`)).toEqual({ trustDomain, path });
      }),
    );
  });

  it("are refused with a forbidden part anywhere", async () => {
    const forbidden = fc.constantFrom("%41", "?", "#", "@", ":8", " ", "\n", "é", "/../", "/./", "///", "\\");
    await fc.assert(
      fc.property(id, forbidden, fc.nat(), ([trustDomain, segments], part, position) => {
        const valid = ["spiffe:/", trustDomain, ...segments].join("/");
        const at = position % (valid.length + 1);
        expect(parseSpiffeId(valid.slice(0, at) + part + valid.slice(at))).toBeUndefined();
      }),
    );
  });

  it.each([
    "spiffe://Example.com/a",
    "spiffe://example.com/a/",
    "spiffe:///a",
    `spiffe://a/${"b".repeat(2040)}`,
  ])("are refused as %.30s", (text) => expect(parseSpiffeId(text)).toBeUndefined());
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

it("text goes to base64url and back as Node's own codec has it", async () => {
  await fc.assert(
    fc.property(fc.oneof(fc.string(), fc.string({ unit: "binary" })), (text) => {
      const encoded = Buffer.from(text).toString("base64url");
      expect([textToBase64url(text), base64urlToText(encoded)]).toEqual([encoded, text]);
    }),
  );
});

describe("JSON", () => {
  it("reads what JSON.parse reads", async () => {
    await fc.assert(
      fc.property(
        fc.json({ maxDepth: 6 }),
        (text) => void expect(parseJson(text).value).toEqual(JSON.parse(text)),
      ),
    );
  });

  it("keeps the text of a number that would be rounded or respelt", () => {
    expect(parseJson('{"id": 9007199254740993, "v": [1.0, 2, -3.5], "s": "1.0"}').exact).toEqual({
      id: "9007199254740993",
      v: ["1.0", 2, -3.5],
      s: "1.0",
    });
  });

  it("refuses a repeated name, however it is spelt, but not the same name in two objects", () => {
    expect(() => parseJson('{"a": 1, "\\u0061": 2}')).toThrow('has the field "a" twice');
    expect(parseJson('[{"a": {"a": "\\"a\\":"}}, {"a": 2}]').value).toHaveLength(2);
  });

  it("allows 32 levels and refuses 33", () => {
    expect(parseJson("[".repeat(32) + "]".repeat(32)).value).toHaveLength(1);
    expect(() => parseJson("[".repeat(33) + "]".repeat(33))).toThrow("more than 32 levels");
  });
});
