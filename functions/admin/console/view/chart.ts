import { DAY_MS, isoTime } from "../../../../shared/util/time.ts";
import { type Html, html } from "./html.ts";

const HEIGHT = 100;
const SLOT = 10;

function dateOf(day: number): string {
  return isoTime(day * DAY_MS).slice(0, 10);
}

/** One bar for each day, the last of which is `today`. It has no style of its own, which the CSP would refuse. */
export function dailyChart(name: string, counts: number[], today: number): Html {
  const firstDay = today - counts.length + 1;
  const top = Math.max(1, ...counts);
  const shown = (count: number): string => count.toLocaleString("en");
  const bars = counts.map((count, index) => {
    const height = count > 0 ? Math.max(2, (count / top) * HEIGHT) : 0;
    return html`<g><title>${dateOf(firstDay + index)}: ${shown(count)}</title><rect class="slot" x="${index * SLOT}" width="${SLOT}" height="${HEIGHT}"/>
<rect x="${index * SLOT + 1}" y="${(HEIGHT - height).toFixed(1)}" width="${SLOT - 2}" height="${height.toFixed(1)}"/></g>`;
  });
  const inWords = counts.map((count, index) => html`<li>${dateOf(firstDay + index)}: ${shown(count)}</li>`);
  return html`<figure class="card chart"><div class="scale" aria-hidden="true"><span>${shown(top)}</span><span>0</span></div>
<svg viewBox="0 0 ${counts.length * SLOT} ${HEIGHT}" preserveAspectRatio="none" role="img" aria-label="${name}: ${shown(counts.at(-1) ?? 0)} today, and at most ${shown(Math.max(...counts))}">${bars}</svg>
<div class="days" aria-hidden="true"><span>${counts.length > 1 && dateOf(firstDay)}</span><span>Today</span></div><ul class="unseen">${inWords}</ul></figure>`;
}
