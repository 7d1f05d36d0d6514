import type { Check } from "../../../../shared/policy/checks.ts";
import { type Html, html } from "./html.ts";
import { markDifference } from "./marks.ts";
import { callout } from "./parts.ts";

export const UNVERIFIED_WARNING: Html = callout(
  "warn",
  "These claims are unverified",
  "No signature, cluster or STS vouched for the credential. Anyone could have sent these values, so do not copy them into a rule unless you know the sender.",
);

/** Each failed check, large: what was expected above what came, with the difference marked. */
export function failedChecks(checks: Check[], presentedLabel: string): Html {
  const cards = checks
    .filter(({ ok }) => !ok)
    .map(({ name, expected, presented, hint }) => {
      const [wanted, given] = markDifference(expected, presented);
      return html`<div class="card failure"><h2><span class="mark bad" aria-hidden="true">✕</span><code>${name}</code> did not hold</h2>
<dl><div><dt>Expected</dt><dd><code>${wanted}</code></dd></div><div><dt>${presentedLabel}</dt><dd><code>${given}</code></dd></div></dl>
${hint && html`<p class="hint">${hint}</p>`}</div>`;
    });
  return html`${cards}`;
}

export function checkTable(checks: Check[], presentedLabel: string): Html {
  const rows = checks.map(
    ({ name, ok, expected, presented }) => html`<tr class="${!ok && "failed"}">
<th scope="row"><span class="mark ${ok ? "good" : "bad"}" role="img" aria-label="${ok ? "Passed" : "Failed"}">${ok ? "✓" : "✕"}</span><code>${name}</code></th>
<td data-label="Expected"><code>${expected}</code></td><td data-label="${presentedLabel}"><code>${presented}</code></td></tr>`,
  );
  return html`<div class="card"><table class="compare">
<thead><tr><th scope="col">Check</th><th scope="col">Expected</th><th scope="col">${presentedLabel}</th></tr></thead>
<tbody>${rows}</tbody></table></div>`;
}

export function presentedLabelFor(isVerified: boolean): string {
  return isVerified ? "Presented" : "Claimed (unverified)";
}
