import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { runCli } from "../../support/cli.ts";
import { fileWith } from "../../support/client-world.ts";
import { deployed, doctor, doctorText, gatewayError, useDeployment } from "./world.ts";

const world = useDeployment();

it("takes the URL from TOKENFERRY_URL, and prints each failure with its cure", async () => {
  world.spoil("/k8s/mutate", gatewayError(404, "Not Found"));
  const { code, stdout, stderr } = await runCli(["doctor"], {
    env: { TOKENFERRY_URL: world.url, ...world.asAdmin },
  });
  expect({ code, stderr }).toEqual({ code: 1, stderr: "" });
  expect(stdout).toMatch(
    /^FAILED +route:webhook: POST \/k8s\/mutate was answered with 404.*\n +Cure: Check/m,
  );
  expect(stdout).toMatch(/\nOf 23 checks, 1 failed, 21 passed and 1 did not run\.\n$/);
});

it("gives the checks that did not run for one reason one line", async () => {
  world.proxy.misbehave(() => "drop");
  expect((await doctorText(["--url", world.url])).text).toMatch(
    /^not run +tls, discovery, issuer, jwks, user-agents, clock, every route, admin-token, .*: There is no connection/m,
  );
});

it.each([[[]], [["--json"]]])(
  "shows the server's text as text, and with no token in it: %j",
  async (args) => {
    const token = "0123456789abcdef".repeat(4);
    const jwt = `${btoa('{"alg":"none"}').replaceAll("=", "")}.e30.c2lnbmF0dXJl`;
    const { url, spoil } = await deployed({ env: { TOKENFERRY_ADMIN_TOKEN: token } });
    spoil("/keys", (_reply, { headers }) =>
      gatewayError(
        400,
        `\u001b[2J\u009b\u202e\nok forged ${headers.get("authorization")} ${jwt} ${"x".repeat(9000)}`,
      )(),
    );
    const { text } = await doctorText(["--url", url, ...args], { TOKENFERRY_ADMIN_TOKEN: token });
    expect(text).toContain("forged Bearer [token removed] [token removed] x");
    expect(text).not.toMatch(/[^\n -~…]|^ok forged|x{3000}/m);
  },
);

it.each([
  [() => [], "Set TOKENFERRY_URL"],
  [() => ["--url", "id.example.test"], "Set TOKENFERRY_URL"],
  [() => ["--url", "http://id.example.test"], "must use https"],
  [() => ["--url", `${world.url}?a=b`], "must not have a query"],
  [() => ["--url", world.url.replace("//", "//me:pw@")], "user name or password"],
  [() => ["--url", world.url, "--skip", "webhook"], "Did you mean route:webhook?"],
  [() => ["--url", world.url, "--skip", "tls"], "--skip takes any of"],
  [() => ["--url", world.url, "--timeout", "0"], "--timeout must be"],
  [() => ["--url", world.url, "--ca", fileWith("no PEM")], "must be a PEM certificate"],
])("makes no call on usage mistake %#", async (args, message) => {
  await expect(doctorText(args())).rejects.toMatchObject({
    exitCode: 2,
    message: expect.stringContaining(message),
  });
  expect(world.proxy.requests).toEqual([]);
});

it("has every check in the manual", async () => {
  const manual = readFileSync("docs/deploy/doctor.md", "utf8");
  const { checks } = await doctor(world.url);
  expect(Object.keys(checks).filter((name) => !manual.includes(`\`${name}\``))).toEqual([]);
});
