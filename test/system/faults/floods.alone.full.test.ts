import { describe, expect, it } from "vitest";
import { FLOODS } from "./overload/floods.ts";
import { runFlood } from "./overload/run.ts";
import { wholeRequest } from "./raw-http.ts";
import { violationsOf } from "./report.ts";

// The quick ones among the floods of `npm run faults`.

describe("every check holds", () => {
  it.each(FLOODS.filter(({ isQuick }) => isQuick))("under the flood $label", async (flood) => {
    expect(violationsOf(await runFlood(flood))).toEqual([]);
  });
});

describe("a check fails", () => {
  it("when a flood is not shed, takes too much memory, or shuts a bystander out", async () => {
    async function requests({ server }) {
      const [{ kid }] = (await server.admin("GET", "/keys")).body.items;
      await server.admin("POST", `/keys/${kid}/withdraw`);
      return [wholeRequest("GET", "/healthz")];
    }
    const flood = { requests, answers: 404, shapes: ["json"], stays: true, maxGrowthMb: -100 };
    expect(violationsOf(await runFlood(flood))).toEqual([
      "isolation: another method's login was not served",
      "recovery: another method's login was not served",
      expect.stringMatching(/^memory: grew by/),
      "errors: answered 200",
      "errors: no 503 as json",
      "exercised: the flood ended before the bystanders were served",
    ]);
  });
});
