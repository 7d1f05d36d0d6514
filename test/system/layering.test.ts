import { spawnSync } from "node:child_process";
import { copyFileSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";

function lintInShared(source: string) {
  const root = mkdtempSync(join(tmpdir(), "tokenferry-lint-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  mkdirSync(join(root, "shared"));
  copyFileSync("biome.json", join(root, "biome.json"));
  writeFileSync(join(root, "shared/sample.ts"), source);
  const args = ["lint", "--vcs-enabled=false", "--colors=off", "shared"];
  const { status, stderr } = spawnSync(resolve("node_modules/.bin/biome"), args, {
    cwd: root,
    encoding: "utf8",
  });
  return status === 0 ? "accepted" : stderr;
}

it.each([
  ['export { readFile } from "node:fs";', "noRestrictedImports"],
  ['import fs from "fs";\nexport default fs;', "noNodejsModules"],
  ['export const load = () => import("cloudflare:workers");', "noRestrictedImports"],
  ["export const home = process.env.HOME;", "noRestrictedGlobals"],
  ['export { compactVerify } from "jose";', "accepted"],
])("in shared/, the linter answers %s with %s", (source, verdict) => {
  expect(lintInShared(source)).toContain(verdict);
});

describe("the check of imports", () => {
  const CASES = [
    ["shared/util/a.ts", "functions/http/b.ts", "up-the-layers"],
    ["functions/a.ts", "cli/b.ts", "up-the-layers"],
    ["client/a.ts", "infra/b.ts", "up-the-layers"],
    ["client/b.ts", "functions/b.ts", "up-the-layers"],
    ["shared/model/a.ts", "shared/jwt/b.ts", "up-the-layers"],
    ["shared/policy/a.ts", "shared/signing/b.ts", "up-the-layers"],
    ["shared/identity/one/a.ts", "shared/services.ts", "up-the-layers"],
    ["shared/admin/changes/a.ts", "shared/admin/backup/b.ts", "up-the-layers"],
    ["shared/admin/access/a.ts", "shared/new/b.ts", "in-no-layer"],
    ["shared/net/a.ts", "test/b.ts", "in-no-layer"],
    ["shared/net/b.ts", "dist/b.ts", "in-no-layer"],
    ["shared/net/c.ts", "action/b.ts", "up-the-layers"],
    ["shared/identity/one/b.ts", "shared/identity/two/a.ts", "type-imports-another"],
    ["shared/identity/one/c.ts", "shared/identity/registry.ts", "type-imports-the-registry"],
    ["shared/identity/common/a.ts", "shared/identity/two/a.ts", "common-imports-a-type"],
    ["shared/login/a.ts", "shared/identity/registry.ts", "login-imports-a-type"],
    ["functions/admin/a.ts", "shared/identity/two/a.ts", "bypasses-the-registry"],
    ["shared/store/a.ts", "shared/store/b.ts", "circle"],
    ["shared/login/b.ts", "shared/identity/common/b.ts", undefined],
    ["shared/identity/one/d.ts", "shared/identity/one/e.ts", undefined],
  ];
  const root = mkdtempSync(join(tmpdir(), "tokenferry-lint-"));
  let violations = [];

  function cruise(...args: string[]) {
    const command = [resolve("node_modules/.bin/depcruise"), "--config", resolve(".dependency-cruiser.mjs")];
    return spawnSync(process.execPath, [...command, ...args, "."], { cwd: root, encoding: "utf8" });
  }

  // Each import is of a type alone.
  beforeAll(() => {
    const imports = new Map([...CASES, ["shared/store/b.ts", "shared/store/a.ts"]]);
    for (const path of new Set([...imports].flat())) {
      const to = imports.get(path);
      const source = to
        ? `import type { T as U } from "${"../".repeat(path.split("/").length - 1)}${to}";`
        : "type U = 1;";
      mkdirSync(dirname(join(root, path)), { recursive: true });
      writeFileSync(join(root, path), `${source}\nexport type T = U[];\n`);
    }
    ({ violations } = JSON.parse(cruise("--output-type", "json").stdout).summary);
  });
  afterAll(() => rmSync(root, { recursive: true }));

  it.each(CASES)("answers an import by %s of %s with %s", (from, _to, rule) => {
    const broken = violations.filter((violation) => violation.from === from).map(({ rule }) => rule.name);
    expect(broken).toEqual(rule ? [rule] : []);
  });

  it("fails the command", () => {
    expect(cruise().status).toBeGreaterThan(0);
  });
});
