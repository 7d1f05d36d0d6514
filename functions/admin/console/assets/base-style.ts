/** Colours, type and the frame around every page. */
export const BASE_STYLE = `
:root {
  color-scheme: light dark;
  --page: #f6f7f6; --card: #ffffff; --sunken: #f0f2f1; --line: #dfe3e2; --edge: #868f8e;
  --text: #17201f; --muted: #586362;
  --accent: #0a6b68; --on-accent: #ffffff;
  --good: #17693a; --good-wash: #e3f4e8;
  --bad: #ad231e; --bad-wash: #fdecea;
  --warn: #7d5000; --warn-wash: #fdf3d9;
  --info: #1c5a94; --info-wash: #e6f0fa;
  --marked: #fbe3a1;
  --sans: Inter, system-ui, -apple-system, "Segoe UI", Roboto, sans-serif;
  --mono: ui-monospace, "JetBrains Mono", Menlo, Consolas, "Liberation Mono", monospace;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0f1414; --card: #171e1e; --sunken: #202929; --line: #2b3636; --edge: #697776;
    --text: #e4eae9; --muted: #9daba9;
    --accent: #5fd0c7; --on-accent: #062422;
    --good: #77d699; --good-wash: #15301f;
    --bad: #ff9c93; --bad-wash: #371c1b;
    --warn: #ecc465; --warn-wash: #322913;
    --info: #8ec2f5; --info-wash: #15283a;
    --marked: #5c4810;
  }
}
.good { --tone: var(--good); --wash: var(--good-wash); }
.bad { --tone: var(--bad); --wash: var(--bad-wash); }
.warn { --tone: var(--warn); --wash: var(--warn-wash); }
.info { --tone: var(--info); --wash: var(--info-wash); }
.quiet { --tone: var(--muted); --wash: var(--sunken); }

* { box-sizing: border-box; margin: 0; min-width: 0; }
[hidden] { display: none !important; }
html { -webkit-text-size-adjust: 100%; scroll-padding-top: 4rem; }
body {
  display: flex; flex-direction: column; min-height: 100vh;
  background: var(--page); color: var(--text); font: 0.9063rem/1.55 var(--sans); overflow-wrap: anywhere;
}
h1 { font-size: 1.5rem; line-height: 1.25; font-weight: 650; letter-spacing: -0.02em; }
h2 { font-size: 1rem; font-weight: 600; letter-spacing: -0.01em; }
h3, strong { font-size: inherit; font-weight: 600; }
a { color: var(--accent); text-decoration-thickness: 1px; text-underline-offset: 0.2em; }
/* Isolated, so that right-to-left text in a claim cannot reorder what is around it. */
code, pre { font: 0.8125rem/1.6 var(--mono); font-variant-ligatures: none; white-space: pre-wrap; unicode-bidi: isolate; }
mark { background: var(--marked); color: inherit; border-radius: 3px; padding: 1px 0; }
time { font-variant-numeric: tabular-nums; white-space: nowrap; }
summary { cursor: pointer; }
kbd {
  display: inline-block; min-width: 1.375rem; margin-left: 0.25rem; border: 1px solid var(--line); border-radius: 5px;
  background: var(--card); font: 0.75rem/1.25rem var(--mono); text-align: center;
}
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; }
.muted, .lead { color: var(--muted); }
.lead { max-width: 52rem; white-space: pre-line; }
.unseen, .skip:not(:focus) { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%); }
.skip:focus { position: absolute; z-index: 1; top: 0.5rem; left: 0.5rem; padding: 0.5rem 1rem; background: var(--card); }

.top > div, main, footer { width: 100%; max-width: 72rem; margin-inline: auto; padding-inline: 1.5rem; }
.top { border-bottom: 1px solid var(--line); background: var(--card); }
.top > div { display: flex; align-items: center; gap: 0 1.25rem; }
.brand {
  display: flex; flex: none; align-items: center; gap: 0.5rem;
  color: inherit; font-size: 1rem; font-weight: 650; letter-spacing: -0.02em; text-decoration: none;
}
.top nav { display: flex; flex: none; flex-wrap: wrap; }
.top nav a {
  position: relative; padding: 1rem 0.5rem; color: var(--muted); font-weight: 500; text-decoration: none; outline-offset: -6px;
}
.top nav a:hover, .top nav [aria-current] { color: var(--text); }
.top nav [aria-current]::after { content: ""; position: absolute; inset: auto 0.5rem -1px; border-top: 2px solid var(--accent); }
.count { padding: 0.0625rem 0.4rem; border-radius: 1rem; background: var(--warn-wash); color: var(--warn); font-size: 0.75rem; font-weight: 600; }
.account { display: flex; align-items: center; gap: 0.75rem; margin-left: auto; color: var(--muted); font-size: 0.8125rem; }
.account span { overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
.account form { flex: none; }

main { flex: 1; padding-block: 2rem 3rem; }
main > * + *, main form > * + * { margin-top: 1rem; }
main.narrow { max-width: 48rem; }
main.gate { max-width: 27rem; padding-top: 16vh; }
.gate .brand { margin-bottom: 2rem; }
section { margin-top: 2rem; }
section > * + * { margin-top: 0.625rem; }
.trail { font-size: 0.8125rem; }
.trail a { color: var(--muted); text-decoration: none; }
.trail a:hover { color: var(--accent); }
.trail a::after { content: "/"; content: "/" / ""; margin-inline: 0.5rem; color: var(--edge); }
.trail + .heading { margin-top: 0.375rem; }
.heading { display: flex; flex-wrap: wrap; align-items: start; justify-content: space-between; gap: 1rem 2rem; margin-bottom: 1.5rem; }
.heading > :first-child { flex: 1 1 20rem; }
.heading .lead { margin-top: 0.375rem; }
.title, .actions { display: flex; flex-wrap: wrap; align-items: center; gap: 0.5rem; }
.title { column-gap: 0.75rem; }
.actions form > * { margin-top: 0; }
.notice { margin-bottom: 1.5rem; padding: 0.625rem 1rem; border-radius: 8px; background: var(--info-wash); color: var(--info); font-weight: 500; }
footer { display: flex; align-items: center; justify-content: space-between; gap: 1rem; padding-bottom: 1.25rem; color: var(--muted); font-size: 0.8125rem; }

dialog { width: 22rem; margin: auto; padding: 1.5rem; border: 1px solid var(--line); border-radius: 12px; background: var(--card); color: inherit; }
dialog::backdrop { background: rgb(0 0 0 / 0.45); }
dialog dl { margin-block: 0.75rem 1.25rem; }
dialog dl div, dialog form { display: flex; align-items: center; justify-content: space-between; padding-block: 0.2rem; }

@media (max-width: 72rem) {
  .top > div { flex-wrap: wrap; padding-top: 0.75rem; }
  .top nav { order: 1; width: calc(100% + 1rem); margin: 0.25rem -0.5rem 0; }
  .top nav a { padding-block: 0.5rem; outline-offset: -2px; }
  .account { flex: 1; justify-content: end; }
}
@media (max-width: 44rem) {
  .top > div, main, footer { padding-inline: 1rem; }
  /* Four areas in the first row and five in the second, each row filling the width. */
  .top nav { width: calc(100% + 1.25rem); margin: 0.375rem -0.625rem 0.375rem; }
  .top nav a { flex: 1 0 auto; padding: 0.5rem 0.25rem; border-radius: 8px; font-size: 0.8125rem; text-align: center; white-space: nowrap; }
  .top nav a:nth-child(-n + 4) { flex-basis: 25%; }
  .top nav [aria-current] { background: var(--sunken); }
  .top nav [aria-current]::after { content: none; }
  main { padding-top: 1.25rem; }
  h1 { font-size: 1.3125rem; }
  footer button { display: none; }
}
`;
