import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { parseSpiffeId } from "../../../shared/model/spiffe-id.ts";
import { textOf } from "../../support/arbitraries.ts";

fc.configureGlobal({ seed: 20261221, numRuns: 2000 });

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
