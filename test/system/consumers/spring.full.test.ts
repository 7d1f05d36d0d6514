import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, it } from "vitest";
import { tamper } from "../../support/tokens.ts";
import { openManual, succeeds } from "./manual.ts";

const PROGRAM = resolve("test/system/consumers/spring");

it.each(["ES256", "RS256"])(
  "Spring Security's default decoder takes the format jwt with an %s key, and not the default one",
  async (algorithm) => {
    const { steps, admin, job, service, cwd } = await openManual("use/reach-spring", "http", { algorithm });
    const classPath = join(cwd, "class-path");
    execFileSync("mvn", ["-q", "-B", "dependency:build-classpath", `-Dmdep.outputFile=${classPath}`], {
      cwd: PROGRAM,
    });
    expect(steps).toHaveLength(2);
    await succeeds(admin(steps[0]));

    const workload = await job("ledger-ci");
    const jwt = await succeeds(workload(steps[1]));
    await succeeds(admin("tokenferry app-connections update ledger --token-format access_token"));
    const tokens = [jwt, tamper(jwt, { scope: "write" }), await succeeds(workload(steps[1]))];
    const verdicts = await succeeds(
      admin(`printf '%s\\n' ${tokens.join(" ")} | java -cp "$JARS" "$SOURCE" ${service.issuer}`, {
        JARS: readFileSync(classPath, "utf8"),
        SOURCE: join(PROGRAM, "Decode.java"),
      }),
    );
    expect(verdicts.split("\n")).toEqual([
      "accepted 1:repo:acme/ledger:ref:refs/heads/main",
      expect.stringMatching(/^refused .*signature/),
      expect.stringMatching(/^refused .*typ/),
    ]);
  },
  300_000,
);
