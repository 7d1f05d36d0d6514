import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { parseJson } from "../../../shared/util/json.ts";

fc.configureGlobal({ seed: 20261221, numRuns: 2000 });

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
