import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { parsePrincipalArn, pathlessRoleArn } from "../../../../shared/identity/aws_iam/arn.ts";
import { textOf } from "../../../support/arbitraries.ts";

fc.configureGlobal({ seed: 20261221, numRuns: 2000 });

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
