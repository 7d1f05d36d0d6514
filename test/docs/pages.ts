import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path/posix";
import GithubSlugger from "github-slugger";
import { Marked } from "marked";

const marked = new Marked();

/** The words of a heading as a reader sees them, without its markup. */
const shown = (token) => token.tokens?.map(shown).join("") ?? token.text;

/** A page of the manual, with its Markdown taken apart. `all` gives its pieces of one kind, in order. */
export function parsePage(path: string, text = readFileSync(path, "utf8")) {
  const tokens = [];
  marked.walkTokens(marked.lexer(text), (token) => void tokens.push(token));
  const all = (...types: string[]) => tokens.filter(({ type }) => types.includes(type));
  const headings = all("heading").map(shown);
  const slugger = new GithubSlugger();
  return { path, text, all, title: headings[0], anchors: headings.map((heading) => slugger.slug(heading)) };
}

/** The text of a page's code blocks in one language. */
export function codeIn(path: string, language: string): string[] {
  return parsePage(path)
    .all("code")
    .filter(({ lang }) => lang === language)
    .map(({ text }) => text);
}

export function allPages() {
  return ["README.md", ...readdirSync("docs", { recursive: true }).map((name) => `docs/${name}`)]
    .filter((path) => path.endsWith(".md"))
    .map((path) => parsePage(path));
}

export const CODE_FOLDERS =
  "action bench cli client examples functions infra integrations outbound scripts shared test".split(" ");

/** The source, the tests and the configuration, each with its text. */
export function codeFiles() {
  const filesIn = (folder: string, recursive: boolean) =>
    readdirSync(folder, { recursive, withFileTypes: true })
      .filter((entry) => entry.isFile() && /\.(ts|m?js|go|toml|ya?ml|txt)$/.test(entry.name))
      .map(({ parentPath, name }) => join(parentPath, name));
  const files = [...filesIn(".", false), ...CODE_FOLDERS.flatMap((folder) => filesIn(folder, true))];
  return files.map((file) => ({ file, text: readFileSync(file, "utf8") }));
}
