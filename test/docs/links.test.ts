import { existsSync } from "node:fs";
import { basename, dirname, join } from "node:path/posix";
import { expect, it } from "vitest";
import { allPages, CODE_FOLDERS, codeFiles, parsePage } from "./pages.ts";

const PAGES = allPages();
const SOURCE_PATH = new RegExp(`(?<=[\` ])(?:${CODE_FOLDERS.join("|")})/[\\w./-]*[\\w/]`, "g");
const MANUAL_PATH = /(?<![\w/.-])docs\/[\w./-]*[\w/]/g;
const LONGEST_PAGE_LINES = 210;

/** Where a page's links and images lead, apart from those to other sites. */
function linksOf({ path, all }) {
  return all("link", "image")
    .filter(({ href }) => !/^[a-z]+:/.test(href))
    .map(({ href }) => {
      const [file, anchor] = href.split("#");
      return { href, anchor, file: file ? join(dirname(path), file) : path };
    });
}

function brokenLinks(page): string[] {
  const hasAnchor = ({ file, anchor }) => PAGES.find(({ path }) => path === file)?.anchors.includes(anchor);
  return linksOf(page)
    .filter((link) => !(link.anchor === undefined ? existsSync(link.file) : hasAnchor(link)))
    .map(({ href }) => `${page.path}: ${href}`);
}

const repeated = (names: string[]) => names.filter((name, index) => names.indexOf(name) !== index);

it("every link and anchor of the manual leads somewhere", () => {
  expect(PAGES.flatMap(brokenLinks)).toEqual([]);
});

it("a broken link is found in a sentence, a table and an image", () => {
  const text = `[A](gone.md) [B](../README.md#tokenferry) [C](../README.md#gone)

| Table |
|---|
| [D](#gone) ![E](images/gone.png) |
`;
  expect(brokenLinks(parsePage("docs/contents.md", text))).toEqual(
    ["gone.md", "../README.md#gone", "#gone", "images/gone.png"].map((href) => `docs/contents.md: ${href}`),
  );
});

it("the contents list every page", () => {
  const listed = linksOf(parsePage("docs/contents.md")).map(({ file }) => file);
  expect(PAGES.map(({ path }) => path).filter((path) => !listed.includes(path))).toEqual([
    "docs/contents.md",
  ]);
});

it("no two pages share a file name or a title, and no page has two headings alike", () => {
  expect(repeated(PAGES.map(({ path }) => basename(path)))).toEqual([]);
  expect(repeated(PAGES.map(({ title }) => title))).toEqual([]);
  expect(PAGES.flatMap(({ all }) => repeated(all("heading").map(({ text }) => text)))).toEqual([]);
});

it("no page is so long that it should be two", () => {
  const long = PAGES.filter(({ text }) => text.split("\n").length > LONGEST_PAGE_LINES);
  expect(long.map(({ path }) => path)).toEqual([]);
});

it("the manual names only files and folders that exist", () => {
  const paths = PAGES.flatMap(({ text }) => text.match(SOURCE_PATH) ?? []);
  expect(paths).toContain("shared/login/pipeline.ts");
  expect(paths.filter((path) => !existsSync(path))).toEqual([]);
});

it("messages, comments and configuration name only pages that exist", () => {
  const named = codeFiles().flatMap(({ file, text }) =>
    (text.match(MANUAL_PATH) ?? []).map((page) => ({ file, page })),
  );
  expect(named).toContainEqual({ file: "vitest.config.ts", page: "docs/contribute/testing.md" });
  expect(named.filter(({ page }) => !existsSync(page))).toEqual([]);
});
