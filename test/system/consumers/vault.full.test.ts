import { expect, it, vi } from "vitest";
import { codeIn } from "../../docs/pages.ts";
import { startDemo } from "../../support/demo.ts";
import { freePort } from "../../support/ports.ts";
import { fails, openManual, succeeds, TOOLS } from "./manual.ts";

it("Vault gives a secret as the page says, to the one subject that the script names", async () => {
  const { steps, admin, job, set, start } = await openManual("use/reach-vault", "tls");
  expect(steps).toHaveLength(7);
  const [create, write, run, read] = steps;
  const [address, root] = [`127.0.0.1:${await freePort()}`, { VAULT_TOKEN: crypto.randomUUID() }];
  start("vault", [
    "server",
    "-dev",
    "-dev-no-store-token",
    `-dev-root-token-id=${root.VAULT_TOKEN}`,
    `-dev-listen-address=${address}`,
  ]);
  set({ VAULT_ADDR: `http://${address}` });
  await vi.waitFor(() => succeeds(admin("vault kv put secret/other key=value", root)), {
    timeout: 60_000,
    interval: 500,
  });

  expect(await admin(create + write + run, root)).toMatchObject({ code: 0, stderr: "" });
  const ledger = await job("ledger");
  expect(await succeeds(ledger(read))).toBe("example-only");
  expect(await fails(ledger(read.replace("secret/ledger/db", "secret/other")))).toContain(
    "permission denied",
  );

  // Tokenferry now admits every repository of the owner, and Vault still only the one.
  await succeeds(admin(create.replace(", repository: acme/ledger", "")));
  const billing = await job("ledger", { repository: "acme/billing" });
  expect(await fails(billing(read))).toContain('claim "sub" does not match');
  const setup = "tokenferry app-connections setup vault --for vault | sh";
  expect(await fails(admin(setup, root))).toContain("The role tokenferry-ledger exists");
  await succeeds(admin(`vault delete auth/tokenferry/role/tokenferry-ledger && ${setup}`, root));
  expect(await succeeds(billing(read))).toBe("example-only");

  // The role's glob matches another method's subjects too, and its client id keeps those out.
  await succeeds(
    admin(create.replace("name: ledger", "name: partner").replace("github:{{", "github:partner:{{")),
  );
  expect(await fails((await job("partner"))(read))).toContain('claim "client_id" does not match');
  const ofStaging =
    "tokenferry app-connections setup vault --for vault --method partner | sed s/^ISSUER=.*/ISSUER=other/ | sh";
  expect(await fails(admin(ofStaging, root))).toContain("trusts another issuer");
}, 120_000);

it("the page's way to try it on a laptop gives the secret", async () => {
  const port = String(await freePort());
  const blocks = codeIn("docs/use/reach-vault.md", "sh").map((text) => text.replace("8200", port));
  const [, write, run, read, startVault, create, playJob] = blocks;
  const { paste, start } = await startDemo("tokenferry demo --keep-running", `${TOOLS}/bin`);
  const vault = start(startVault);
  await vi.waitFor(() => expect(vault.output.stdout).toContain("Root Token"), { timeout: 60_000 });
  const printed = await succeeds(paste(["set -e", create, write, run, playJob, "echo", read].join("\n")));
  expect(printed.split("\n").at(-1)).toBe("example-only");
});
