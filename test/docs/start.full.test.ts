import { readdirSync } from "node:fs";
import { decodeJwt } from "jose";
import { expect, it } from "vitest";
import { startDemo } from "../support/demo.ts";
import { fails, openManual, succeeds } from "../system/consumers/manual.ts";
import { parsePage } from "./pages.ts";

const END_OF_STEP = "-- end of step --";

/** Without the ports, ids and times, which differ from run to run. */
const comparable = (output: string) =>
  output
    .trim()
    .replace(/(?<=127\.0\.0\.1:)\d+|[\da-f]{8}-[\da-f-]{27}|\d{4}-\d\d-\d\dT[\d:.]+Z/g, "…")
    .replace(/[ \t]+$/gm, "");

it("each step of the tutorial prints what the page shows, and the demo leaves nothing behind", async () => {
  const blocks = parsePage("docs/tutorial.md").all("code");
  const [start, ...steps] = blocks.flatMap(({ lang, text }, index) =>
    lang === "sh" ? { text, shown: blocks[index + 1]?.lang === "text" ? blocks[index + 1].text : "" } : [],
  );
  const { demo, temporary, paste } = await startDemo(start.text);

  const script = ["exec 2>&1", ...steps.map(({ text }) => `${text}\necho "${END_OF_STEP}"`)];
  const printed = (await succeeds(paste(script.join("\n")))).split(END_OF_STEP).slice(0, -1);
  expect(printed.map(comparable)).toEqual(steps.map(({ shown }) => comparable(shown)));

  const forgetful = await paste(`curl -sS "$DEMO_ISSUER/token" -d sub=job`);
  expect(forgetful.stdout).toContain("Post a form with aud, sub");

  expect(readdirSync(temporary)).toHaveLength(1);
  demo.child.kill("SIGINT");
  const { code, stdout } = await demo.ended;
  expect([code, readdirSync(temporary)]).toEqual([0, []]);
  expect(stdout).toContain('"reason":"claim_not_allowed"');
  expect(stdout).not.toMatch(/tfa_|eyJ/);
});

it("the README's method admits the main branch under both forms of GitHub's subject, and no other job", async () => {
  const { steps, admin, job } = await openManual("../README", "public");
  const [, apply, logIn] = steps;
  expect(await succeeds(admin(apply))).toMatch(/method ledger-ci has the id 1 and the client id/);

  for (const repository of ["acme/ledger", "acme@11/ledger@22"]) {
    const shell = await job("ledger-ci", { sub: `repo:${repository}:ref:refs/heads/main` });
    expect(decodeJwt(await succeeds(shell(logIn)))).toMatchObject({ aud: "https://ledger.example.com" });
  }
  for (const claims of [{ repository_id: "23" }, { sub: "repo:acme/ledger:pull_request" }]) {
    expect(await fails((await job("ledger-ci", claims))(logIn))).toContain("Login refused");
  }
});
