import * as fc from "fast-check";
import { expect, it } from "vitest";
import { canonicalJson, isSameJson } from "../../../shared/util/json.ts";

// Few names and values, so that many pairs are the same or nearly so.
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 2 },
    fc.constantFrom(null, 0, "0"),
    fc.array(tie("value"), { maxLength: 2 }),
    fc.dictionary(
      fc.constantFrom("0", "a", "__proto__"),
      fc.option(tie("value"), { nil: undefined, freq: 2 }),
    ),
  ),
}));

it("isSameJson agrees with comparing canonical texts", () => {
  fc.assert(
    fc.property(value, value, (one, other) => {
      expect(isSameJson(one, other)).toBe(canonicalJson(one) === canonicalJson(other));
      expect(isSameJson(one, JSON.parse(canonicalJson(one)))).toBe(true);
    }),
    { numRuns: 2000, seed: 1 },
  );
});
