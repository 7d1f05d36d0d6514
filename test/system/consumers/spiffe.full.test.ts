import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { fails, openManual, succeeds } from "./manual.ts";

const PROGRAM = "test/system/consumers/go-spiffe";

it.each(["ES256", "RS256"])(
  "go-spiffe validates a JWT-SVID with an %s key against our bundle, as the page says",
  async (algorithm) => {
    const { text, steps, admin, job, service, cwd } = await openManual("use/reach-spiffe", "tls", {
      algorithm,
    });
    const snippet = /```go\n(.*?)```/s.exec(text)[1];
    expect(readFileSync(`${PROGRAM}/main.go`, "utf8")).toContain(snippet.replace(/^(?=.)/gm, "\t"));
    execFileSync("go", ["build", "-o", join(cwd, "validate")], { cwd: PROGRAM });
    expect(steps).toHaveLength(2);
    await succeeds(admin(steps[0]));

    const workload = await job("github");
    const validate = (audience = "spiffe://example.org/ledger", domain = "ci.example.org") =>
      workload(
        `${steps[1].trim()} | validate ${service.issuer}/.well-known/spiffe-bundle.json ${domain} ${audience}`,
      );
    expect(await succeeds(validate())).toBe("spiffe://ci.example.org/github/acme/ledger");
    expect(await fails(validate("spiffe://example.org/billing"))).toContain("expected audience");
    expect(await fails(validate(undefined, "example.org"))).toContain("no bundle found");

    await succeeds(admin("tokenferry app-connections update mesh --token-format access_token"));
    expect(await fails(validate())).toContain("token header type");
  },
  300_000,
);
