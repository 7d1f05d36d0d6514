import { expect, it } from "vitest";
import { startAws } from "../../support/clouds/aws.ts";
import { fails, openManual, succeeds } from "./manual.ts";

const SESSION = /^arn:aws:sts::111122223333:assumed-role\/ledger-deploy\/tokenferry-[\da-f-]{36}$/;

async function setUp() {
  const manual = await openManual("use/reach-aws", "public");
  const aws = await startAws(manual.service);
  manual.set(aws.env);
  expect(manual.steps).toHaveLength(5);
  await succeeds(manual.admin(manual.steps[0]));
  return { ...manual, aws };
}

it("the AWS CLI assumes a role as the page says, by exec and by a profile, and another branch cannot", async () => {
  const { steps, admin, job, aws, logins } = await setUp();
  const [, write, run, byExec, byProfile] = steps;
  const trust = write + run;
  expect(await succeeds(admin(trust, aws.admin))).toBe("arn:aws:iam::111122223333:role/ledger-deploy");

  const main = await job("github");
  // With keys that the CLI would prefer, had exec not removed them.
  expect(JSON.parse(await succeeds(main(byExec, aws.admin))).Arn).toMatch(SESSION);
  expect(JSON.parse(await succeeds(main(byProfile))).Arn).toMatch(SESSION);
  await succeeds(main("aws sts get-caller-identity --profile ledger"));
  const session = { subject: "github:acme/ledger:refs/heads/main", tags: { repository: "acme/ledger" } };
  expect(aws.sessions).toMatchObject([session, session]);
  expect(logins()).toBe(2);

  // On the same machine, with our cache and the AWS CLI's own.
  const branch = await job("github", { ref: "refs/heads/try" });
  expect(await fails(branch(byExec))).toContain("AccessDenied");
  const refusal = await fails(branch(byProfile));
  expect(refusal).toContain("its trust policy must name this subject");
  expect(refusal).not.toContain("eyJ");
}, 120_000);

it("a second role reuses the provider, its wildcard is the only one, and a tag that AWS cannot take is refused", async () => {
  const { steps, admin, job, aws } = await setUp();
  await succeeds(admin(steps[1] + steps[2], aws.admin));
  const setup =
    "tokenferry app-connections setup aws --for aws --subject 'github:acme/*:refs/heads/m?in' | ROLE=any sh";
  const role = await succeeds(admin(setup, aws.admin));
  const assume = async (claims) =>
    (await job("github", claims))(`tokenferry aws-credentials --role-arn ${role}`);

  await succeeds(assume({ repository: "acme/billing", ref: "refs/heads/m?in" }));
  expect(aws.sessions.at(-1).tags).toEqual({ repository: "acme/billing" });
  expect(await fails(assume({ repository: "acme/billing" }))).toContain("AccessDenied");
  expect(await fails(assume({ repository: "acme/a&b", ref: "refs/heads/m?in" }))).toContain(
    "ValidationError",
  );
}, 120_000);
