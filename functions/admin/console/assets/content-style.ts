/** Cards, lists, checks and differences. */
export const CONTENT_STYLE = `
.card { border: 1px solid var(--line); border-radius: 10px; background: var(--card); }
.stack > .card { border: 0; }
.stack > * + * { border-top: 1px solid var(--line); }
.columns { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 30rem), 1fr)); gap: 2rem 1rem; margin-top: 1.5rem; }
.columns section { display: flex; flex-direction: column; margin-top: 0; }
.columns .card { flex: 1; }
.code-block + .lead { margin-top: 1rem; }

.status {
  display: inline-flex; align-items: center; gap: 0.4rem; padding: 0.0625rem 0.6rem; border-radius: 1rem;
  background: var(--wash); color: var(--tone); font-size: 0.8125rem; font-weight: 500; white-space: nowrap;
}
.status::before { content: ""; width: 0.4rem; height: 0.4rem; border-radius: 50%; background: currentColor; }
h3 .status { margin-left: 0.375rem; }
.callout { padding: 0.75rem 1rem; border-radius: 10px; background: var(--wash); }
.callout > strong { display: block; color: var(--tone); }
.callout:focus-visible { outline: 1px solid var(--tone); outline-offset: 0; }
.callout a { color: inherit; }
.callout ul { padding-left: 1.125rem; }
.chips code, .tag { display: inline-flex; margin-block: 1px; padding: 0 0.4rem; border-radius: 5px; background: var(--sunken); }
.tag { color: var(--muted); text-decoration: none; }
.tag:hover { color: var(--accent); }
.empty { padding: 3rem 1.5rem; border: 1px dashed var(--edge); border-color: color-mix(in srgb, var(--edge) 55%, transparent); border-radius: 10px; text-align: center; }
section .empty { padding-block: 1.75rem; }
.empty strong { font-size: 1rem; }
.empty p { max-width: 32rem; margin: 0.25rem auto 0; color: var(--muted); }
.empty .button { margin-top: 1.25rem; }

.facts { padding: 0.5rem 1rem; }
.facts > div { display: grid; grid-template-columns: minmax(8.5rem, 24%) 1fr; align-items: baseline; gap: 0 1rem; padding-block: 0.375rem; }
.facts dt { color: var(--muted); }
.entries { padding: 0; list-style: none; }
/* So that an entry which wraps does not pass for two. */
.entries li { padding-left: 1rem; text-indent: -1rem; }
.copyable button { margin-left: 0.5rem; }
.facts .copyable { display: flex; align-items: baseline; }
.columns .copyable { justify-content: space-between; }
.code-block { display: flex; align-items: start; gap: 1rem; padding: 0.75rem 0.75rem 0.75rem 1rem; border: 1px solid var(--line); border-radius: 10px; background: var(--card); }
.code-block pre { flex: 1; padding-top: 0.125rem; }
.more { margin-top: 0.75rem; }
.more > summary { width: fit-content; margin-bottom: 0.5rem; color: var(--muted); }

table { width: 100%; border-collapse: collapse; }
th, td { padding: 0.625rem 1rem; text-align: left; vertical-align: baseline; }
thead th { padding-block: 0.5rem; color: var(--muted); font-size: 0.8125rem; font-weight: 500; white-space: nowrap; }
tbody tr { border-top: 1px solid var(--line); }
tbody th { font-weight: 400; }
.card:has(> table) { overflow: hidden; }
.list td + td { min-width: min(10.5rem, 16vw); }
.list tbody tr:hover, .list tbody tr:focus-within { background: var(--page); }
.row-link { color: inherit; font-weight: 600; text-decoration: none; }
.list .row-link:hover { color: var(--accent); text-decoration: underline; }
.subline { display: block; margin-top: 0.125rem; color: var(--muted); font-size: 0.8125rem; }
.list td:has(.admits) { width: 38%; }
.list:has(.admits) td:first-child { width: 26%; }
.list:has(.admits) td + td { min-width: 0; }
.admits, .admits code { font-size: 0.8125rem; }
.row-link code { font-weight: 600; }
th a { color: inherit; text-decoration: none; }
th a:hover, th[aria-sort] a { color: var(--text); }
th a::after { content: " ↕"; content: " ↕" / ""; color: var(--edge); }
th[aria-sort="ascending"] a::after { content: " ↑"; content: " ↑" / ""; }
th[aria-sort="descending"] a::after { content: " ↓"; content: " ↓" / ""; }
td form > * { margin-top: 0; }
td button { white-space: nowrap; }
.tabs { display: flex; flex-wrap: wrap; gap: 0.25rem; }
.tabs a { padding: 0.25rem 0.75rem; border: 1px solid transparent; border-radius: 1rem; color: var(--muted); font-weight: 500; text-decoration: none; }
.tabs a:hover { color: var(--text); }
.tabs [aria-current] { border-color: var(--edge); background: var(--card); color: var(--text); }
.tabs span { margin-left: 0.125rem; font-variant-numeric: tabular-nums; font-weight: 650; }
.preview section { margin-top: 1.5rem; }
.preview h3 { margin-top: 1.25rem; }
.preview .list td:last-child { width: 8rem; min-width: 0; }
.preview td p + p { margin-top: 0.375rem; }
.preview + :is(form, .card) { margin-top: 1.5rem; }
.pager { display: flex; justify-content: end; gap: 0.5rem; }

.attention { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 12.5rem), 1fr)); gap: 0.75rem; }
.attention section { margin-top: 0; padding: 0.875rem 1rem 1rem; }
.attention h2 { font-size: inherit; }
.attention h2 a { display: block; color: inherit; text-decoration: none; }
.attention a:hover { color: var(--accent); text-decoration: underline; }
.attention .figure { display: block; color: var(--tone); font-size: 1.75rem; line-height: 1.2; font-variant-numeric: tabular-nums; }
.attention :is(ul, p) { padding: 0; list-style: none; font-size: 0.8125rem; }
.attention li { padding-top: 0.5rem; border-top: 1px solid var(--line); }
.attention li + li { margin-top: 0.5rem; }
.attention .row-link { display: block; overflow: hidden; font-weight: 500; text-overflow: ellipsis; white-space: nowrap; }
.attention .subline { margin-top: 0; }
.chart { position: relative; display: grid; grid-template-columns: auto 1fr; gap: 0.375rem 0.625rem; padding: 1rem; color: var(--muted); font-size: 0.75rem; }
.chart svg { width: 100%; height: 10rem; border-block: 1px solid var(--line); fill: var(--accent); }
.chart .slot { fill: transparent; }
.chart g:hover .slot { fill: var(--sunken); }
.chart .scale { display: flex; flex-direction: column; justify-content: space-between; margin-block: -0.5rem; text-align: right; white-space: nowrap; }
.chart .days { display: flex; grid-column: 2; justify-content: space-between; }

.tiles { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 18rem), 1fr)); gap: 0.75rem; padding: 0; list-style: none; }
.tiles a { display: block; height: 100%; padding: 0.875rem 1rem; }
.tiles a:hover { border-color: var(--accent); }
.tiles span { display: block; color: var(--muted); font-size: 0.8125rem; font-weight: 400; }

.mark {
  display: inline-block; width: 1.125rem; margin-right: 0.625rem; border-radius: 50%;
  background: var(--wash); color: var(--tone); font: 700 0.6875rem/1.125rem var(--sans); text-align: center; vertical-align: 0.0625rem;
}
.mark.bad { background: var(--bad); color: var(--card); }
.failure { padding: 1rem 1.25rem; border-color: color-mix(in srgb, var(--bad) 45%, var(--line)); }
.failure code { font-size: 0.9063rem; }
.failure h2 { margin-bottom: 0.5rem; font-weight: 400; font-size: inherit; }
.failure h2 code { font-weight: 700; }
.failure dl > div { display: grid; grid-template-columns: subgrid; grid-column: span 2; align-items: baseline; padding: 0.2rem 0 0.2rem 1.75rem; }
.failure dl { display: grid; grid-template-columns: auto 1fr; column-gap: 1.5rem; }
.failure dt { color: var(--muted); }
.hint { margin: 0.75rem 0 0 1.75rem; padding: 0.625rem 0.875rem; border-radius: 8px; background: var(--sunken); }
.compare { table-layout: fixed; }
.compare thead th:first-child { width: 30%; }
.compare th:has(.mark) { padding-left: 2.75rem; }
.compare .mark { margin-left: -1.75rem; }
.compare tbody :is(th, td) { padding-block: 0.4rem; }
.failed, .before { background: var(--bad-wash); }
.after { background: var(--good-wash); }
.before mark { background: color-mix(in srgb, var(--bad) 24%, var(--bad-wash)); text-decoration: line-through; }
.after mark { background: color-mix(in srgb, var(--good) 24%, var(--good-wash)); font-weight: 700; }

.setting { display: flex; align-items: center; justify-content: space-between; gap: 0.75rem 2rem; padding: 0.875rem 1rem; }
.setting p { max-width: 46rem; color: var(--muted); }
.setting h3 { margin-bottom: 0.25rem; }
.setting > :is(form, .actions, .button) { flex: none; }
.setting form > .inline { display: flex; gap: 0.5rem; margin-top: 0; }
.setting .inline input[type="number"] { width: 5rem; }
.confirm summary { padding: 0.75rem 1rem; border-radius: 10px; font-weight: 500; outline-offset: -2px; }
.confirm summary:hover { color: var(--bad); }
.confirm > div { padding: 0 1rem 1rem 2rem; }
.confirm p { max-width: 46rem; margin-bottom: 0.75rem; color: var(--muted); }
.confirm strong { color: var(--bad); }
summary::marker { color: var(--edge); }

@media (max-width: 44rem) {
  table, tbody, tr, tbody th { display: block; }
  thead { display: none; }
  tbody tr:first-child { border-top: 0; }
  tbody tr { padding-block: 0.625rem; }
  td { display: grid; grid-template-columns: 5.5rem 1fr; align-items: baseline; gap: 0.5rem; }
  td, .compare tbody :is(th, td) { padding-block: 0.15rem; }
  td::before { content: attr(data-label); color: var(--muted); font-size: 0.8125rem; }
  .list td:has(.admits), .list:has(.admits) td:first-child, .preview .list td:last-child { width: auto; }
  .attention .figure { display: inline; margin-right: 0.25rem; font-size: 1.25rem; }
  .list td:first-child { display: block; }
  .list td:first-child::before { content: none; }
  .facts > div, .failure dl > div { display: block; padding-left: 0; }
  .facts dt, .failure dt { font-size: 0.8125rem; }
  .failure { padding-inline: 1rem; }
  .hint { margin-left: 0; }
  .setting, .code-block { flex-direction: column; align-items: start; gap: 0.75rem; }
}
`;
