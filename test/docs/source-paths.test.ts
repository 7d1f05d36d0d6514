import { existsSync, readdirSync, readFileSync } from "node:fs";
import { expect, it } from "vitest";

const SOURCE_PATH =
  /(?<=[` ])(?:action|bench|cli|client|functions|infra|integrations|scripts|shared|test)\/[\w./-]*[\w/]/g;

it("the manual names only files and folders that exist", () => {
  const pages = readdirSync("docs", { recursive: true }).filter((name) => name.endsWith(".md"));
  const paths = ["README.md", ...pages.map((name) => `docs/${name}`)].flatMap(
    (page) => readFileSync(page, "utf8").match(SOURCE_PATH) ?? [],
  );
  expect(paths).toContain("shared/login/pipeline.ts");
  expect(paths.filter((path) => !existsSync(path))).toEqual([]);
});
