/** Buttons, inputs and forms. */
export const FORM_STYLE = `
button, .button {
  display: inline-block; padding: 0.4rem 0.875rem; border: 1px solid color-mix(in srgb, var(--edge) 50%, var(--card)); border-radius: 8px;
  background: var(--card); color: var(--text); font: 500 0.875rem/1.375rem var(--sans); text-decoration: none; cursor: pointer;
}
button:hover, .button:hover { background: var(--sunken); }
:is(button, .button).primary { border-color: var(--accent); background: var(--accent); color: var(--on-accent); }
button.danger { border-color: var(--bad); background: var(--bad); color: var(--card); }
:is(.primary, .danger):hover { filter: brightness(1.1); }
button.small { flex: none; padding: 0 0.5rem; border-radius: 6px; font-size: 0.75rem; white-space: nowrap; }
button.plain { flex: none; padding: 0; border: 0; background: none; color: inherit; font: inherit; }
main form > [type="hidden"] + button { margin-top: 0; }

input:not([type="checkbox"]), select, textarea {
  display: block; width: 100%; min-height: 2.3rem; padding: 0.4rem 0.625rem; border: 1px solid var(--edge); border-radius: 8px;
  background: var(--card); color: var(--text); font: 400 0.875rem/1.375rem var(--sans); outline-offset: -1px;
}
:is(input, textarea).mono:not([type="checkbox"]) { font-family: var(--mono); font-size: 0.8125rem; font-variant-ligatures: none; }
select {
  padding-right: 1.875rem; appearance: none; text-overflow: ellipsis; background-repeat: no-repeat; background-size: 5px 5px;
  background-image: linear-gradient(45deg, transparent 50%, var(--muted) 50%), linear-gradient(135deg, var(--muted) 50%, transparent 50%);
  background-position: right 1rem center, right calc(1rem - 5px) center;
}
.filters input[type="date"] { height: 2.3rem; }
input[inputmode="numeric"] { max-width: 10rem; }
textarea { max-height: 24rem; resize: vertical; field-sizing: content; }
textarea[rows="2"] { min-height: 3.7rem; }
textarea[rows="4"] { min-height: 6.5rem; }
::placeholder { color: var(--edge); opacity: 1; }
.check { display: flex; align-items: center; gap: 0.5rem; width: fit-content; padding-block: 0.2rem; }
.check input { flex: none; width: 1rem; height: 1rem; accent-color: var(--accent); }

.filters { display: flex; flex-wrap: wrap; align-items: end; gap: 0.5rem; }
main .filters > * { margin-top: 0; }
.filters label { flex: 0 1 9.25rem; color: var(--muted); font-size: 0.8125rem; }
.filters .search { flex: 1 1 11rem; }
.filters label :is(input, select) { margin-top: 0.125rem; }

.group { padding: 1.25rem; }
.group > * + *, .group > [type="hidden"] ~ button { margin-top: 1.125rem; }
.group > [type="hidden"] + .field { margin-top: 0; }
.group > h2 + .lead { margin-top: 0.125rem; }
.group > summary { font-size: 1rem; font-weight: 600; }
.fold { padding-block: 0.75rem; }
.fold[open] { padding-bottom: 1.25rem; }
main form > .fold + .fold { margin-top: 0.5rem; }
.gate :is(.group button, .button.primary) { width: 100%; text-align: center; }
.field { padding: 0; border: 0; }
.field > label:not(.check), legend { display: block; margin-bottom: 0.3rem; padding: 0; font-weight: 550; }
.field .muted { margin-left: 0.25rem; font-size: 0.8125rem; font-weight: 400; }
.api-name { float: right; color: var(--muted); font-size: 0.75rem; line-height: 1.4rem; }
.notes p { margin-top: 0.3rem; color: var(--muted); font-size: 0.8125rem; }
.notes code { font-size: 0.75rem; }
.check + .notes p { margin-top: 0; }
.error, .notes .error { color: var(--bad); font-weight: 500; }
.field :is([aria-invalid], .invalid input, .invalid textarea):not([type="checkbox"]) { border-color: var(--bad); box-shadow: 0 0 0 1px var(--bad); }
.rule { display: grid; grid-template-columns: 2fr 7rem 3fr auto; align-items: start; gap: 0.5rem; margin-bottom: 0.5rem; }
.rule button { margin-top: 0.4rem; }

@media (max-width: 44rem) {
  /* Below 16px, iOS zooms in on a field that takes the focus. */
  input:not([type="checkbox"]), select, textarea, :is(input, textarea).mono:not([type="checkbox"]) { font-size: 1rem; }
  .group { padding: 1rem; }
  .filters label { flex: 1 1 30%; }
  .filters label:has([type="date"]) { flex-basis: 45%; }
  .filters .search { flex-basis: 72%; }
  .rule { grid-template-columns: 1fr auto; margin-bottom: 1rem; }
  .rule select { grid-area: 2 / 1; }
  .rule textarea { grid-area: 3 / 1; }
}
`;
