import * as fc from "fast-check";
import { expect, it } from "vitest";
import { base64urlToText, textToBase64url } from "../../../shared/util/base64url-text.ts";

fc.configureGlobal({ seed: 20261221, numRuns: 2000 });

it("text goes to base64url and back as Node's own codec has it", async () => {
  await fc.assert(
    fc.property(fc.oneof(fc.string(), fc.string({ unit: "binary" })), (text) => {
      const encoded = Buffer.from(text).toString("base64url");
      expect([textToBase64url(text), base64urlToText(encoded)]).toEqual([encoded, text]);
    }),
  );
});
