import * as fc from "fast-check";
import { expect, it, vi } from "vitest";
import { JsonError, parseJson } from "../../../shared/util/json.ts";
import { parseJsonInPieces } from "../../../shared/util/json-in-pieces.ts";

vi.mock("../../../shared/util/async.ts", () => ({ sleep: async () => undefined }));

const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 4, depthSize: "large" },
    fc.constantFrom(null, 0, '",]', "{"),
    fc.array(tie("value"), { maxLength: 4 }),
    fc.dictionary(fc.constantFrom("", "7", "a", '"', "__proto__"), tie("value")),
  ),
}));
/** Puts a character in, takes one out, does both, or does nothing. */
const edit = fc.tuple(fc.nat(), fc.nat(1), fc.constantFrom("", "", ...',,[]{}:"1 \u00a0'));

it("parsing in pieces takes the same texts as parsing whole, and gives the same values", async () => {
  const seen = { valid: 0, invalid: 0 };
  const outcome = (parse) =>
    parse().then(JSON.stringify, (error) => (error instanceof JsonError ? "invalid" : Promise.reject(error)));
  await fc.assert(
    fc.asyncProperty(
      value,
      fc.nat(1),
      edit,
      fc.integer({ min: 1, max: 4 }),
      async (given, indent, [place, cut, put], size) => {
        const valid = JSON.stringify(given, null, indent);
        const at = place % valid.length;
        const text = valid.slice(0, at) + put + valid.slice(at + cut);
        const expected = await outcome(async () => parseJson(text).value);
        expect(await outcome(() => parseJsonInPieces(text, { depth: 32, values: 10_000 }, size)), text).toBe(
          expected,
        );
        if (text.split(",").length > 5) seen[expected === "invalid" ? "invalid" : "valid"]++;
      },
    ),
    { numRuns: 5000, seed: 1 },
  );
  expect(Math.min(seen.valid, seen.invalid)).toBeGreaterThan(300);
});

it.each(["[1,2,]", "[1,[,2]]", '{"a":1,"b":{,"c":1}}', '{"a":1,"b":2, }', "[1,2, ,3]", "[1,2],[3]"])(
  "a comma that is cut at still makes %s invalid",
  (text) =>
    expect(parseJsonInPieces(text, { depth: 32, values: 100 }, 1)).rejects.toThrow("is not valid JSON"),
);
