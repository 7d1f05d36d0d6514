import { execFileSync } from "node:child_process";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { decodeJwt } from "jose";
import { expect, it } from "vitest";
import { CONSUMER_NAMES } from "../../../../shared/consumers/all.ts";
import { scratchDir } from "../../../support/cli.ts";
import { useWorld } from "../../../support/client-world.ts";
import { gcp, methodFor, oidc, WORKLOADS } from "../../../support/workloads.ts";

const world = useWorld();

async function setUp(connectionFields = {}) {
  const { id } = await world.client.createConnection(connectionFields);
  return {
    add: (workload, config = {}, fields = {}) =>
      methodFor(world, workload, config, { app_connection_id: id, ...fields }),
    setup: async (query) =>
      (await world.client.admin("GET", `/app-connections/${id}/setup?${new URLSearchParams(query)}`)).body,
  };
}

it.each(WORKLOADS)(
  "pins the exact subject of $name, where the rules admit one workload",
  async (workload) => {
    const { add, setup } = await setUp();
    const method = await add(workload, workload === gcp ? { allowed_subjects: [gcp.subject] } : {});
    const { body } = await world.client.attempt(method, await workload.credential(world));
    expect((await setup({ for: "azure" })).subject).toBe(decodeJwt(body.cv_jwt).sub);
  },
);

it("keeps what the rules fix of an open subject, and trusts nobody where it cannot name one method's alone", async () => {
  const { add, setup } = await setUp();
  const trustsNobody = (why: string) => ({
    subject: null,
    script: expect.stringContaining("REPLACE-WITH-THE-SUBJECT"),
    warnings: expect.arrayContaining([expect.stringContaining(why)]),
  });
  expect(await setup({ for: "aws" })).toMatchObject(trustsNobody("no method yet"));

  const dev = await add(
    oidc,
    { custom_claim_rules: { repo: "acme/*" } },
    { token_subject: "ci:{{claims.repo}}:deploy" },
  );
  expect(await setup({ for: "aws" })).toMatchObject({
    subject: "ci:acme/*:deploy",
    warnings: expect.arrayContaining([expect.stringContaining("trusts every workload of that method")]),
  });
  for (const name of ["azure", "kubernetes"])
    expect(await setup({ for: name })).toMatchObject(trustsNobody("only exact ones"));

  const partner = await add(oidc, {}, { token_subject: "ci:acme/partner:{{claims.repo}}:deploy" });
  expect(partner.warnings).toEqual([]);
  expect(await setup({ for: "aws" })).toMatchObject(trustsNobody("several methods"));
  expect(await setup({ for: "aws", method_id: dev.id })).toMatchObject(
    trustsNobody(`may match those of ${partner.name}`),
  );
  for (const name of ["vault", "google"])
    expect((await setup({ for: name, method_id: dev.id })).script).toContain(dev.client_id);
});

it("warns when the connection's audience is another cloud's", async () => {
  const { setup } = await setUp({ audience: "sts.amazonaws.com" });
  const warns = async (name) => (await setup({ for: name })).warnings.join().includes("would work at both");
  expect([await warns("aws"), await warns("vault")]).toEqual([false, true]);
});

it.each([
  [{ for: "gcp" }, "for: must be one of"],
  [{ for: "aws", subject: "*" }, "subject: must start with literal text"],
  [{ for: "google", subject: "ci:*" }, "subject: must be exact"],
  [{ for: "aws", subject: "a\nb" }, "subject: must be one line"],
  [{ for: "aws", method_id: 1 }, "does not reach this connection"],
])("refuses %j", async (query, problem) => {
  expect((await (await setUp()).setup(query)).message).toContain(problem);
});

it.each(CONSUMER_NAMES)("the script for %s passes an admin's text on as text", async (name) => {
  const hostile = (start: string) => `${start}'"$(touch ran)\`touch ran\`;touch ran #\\<from the shell>|&`;
  const { add, setup } = await setUp({ name: hostile(name), audience: hostile(`api:${name}`) });
  await add(oidc, {}, { name: hostile(name) });
  const { script } = await setup({ for: name, subject: hostile("ci:") });

  // In place of each real program, one that notes its arguments, and finds nothing that it is asked to look up.
  const cwd = scratchDir();
  const recorder =
    '#!/bin/sh\nprintf "%s\\n" "$@" >> arguments\ncase "$*" in read*|*providers\\ describe*) exit 1;; esac\n';
  for (const program of ["aws", "az", "gcloud", "kubectl", "vault"])
    writeFileSync(join(cwd, program), recorder, { mode: 0o755 });
  execFileSync("sh", ["-c", script], {
    cwd,
    env: { PATH: `${cwd}:/usr/bin:/bin`, APP_ID: "app", PROJECT_NUMBER: "1" },
  });

  const written = execFileSync("sh", ["-c", "cat arguments *.json 2>/dev/null || true"], {
    cwd,
    encoding: "utf8",
  });
  for (const text of [hostile("ci:"), hostile(`api:${name}`)]) {
    const inJson = JSON.stringify(name === "aws" ? text.replaceAll("$", () => "$".concat("{$}")) : text);
    expect(written.includes(text) || written.includes(inJson), written).toBe(true);
  }
  expect(existsSync(join(cwd, "ran"))).toBe(false);
  expect(written).toContain(new URL(world.issuer).host);
});
