import { labelValue, MEASURES, type Measure } from "../../../shared/activity/metrics.ts";
import type { LogEntry } from "../../../shared/util/log.ts";
import { SHED_EVENT } from "./shed-log.ts";

export const METRICS_HEADERS = {
  "content-type": "text/plain; version=0.0.4; charset=utf-8",
  "cache-control": "no-store",
};

const BUCKETS_SECONDS = [
  0.001,
  0.0025,
  0.005,
  0.01,
  0.025,
  0.05,
  0.1,
  0.25,
  0.5,
  1,
  2.5,
  5,
  10,
  Number.POSITIVE_INFINITY,
];

interface Histogram {
  /** For each bucket alone. They are added up when they are read. */
  counts: number[];
  sum: number;
}

/** Each value is kept for good and printed as it is, so there must be few, and none with a quote, backslash or newline. */
export type MoreLabels = (entry: LogEntry) => [label: string, value: string][];

/** One of the service's measures, or one that a command has for itself. */
export type Metric = Omit<Measure, "name"> & { name: string };

/** Histograms of the log's entries, in Prometheus's text format. */
export class PrometheusMetrics {
  /** By event. */
  readonly #measured: Map<string, { measure: Metric; series: Map<string, Histogram> }>;
  readonly #moreLabels: MoreLabels;
  /** By reason. Only Node sheds load, and one of its log entries stands for many requests. */
  readonly #shed = new Map<unknown, number>();

  constructor(measures: Metric[] = MEASURES, moreLabels: MoreLabels = () => []) {
    this.#measured = new Map(measures.map((measure) => [measure.event, { measure, series: new Map() }]));
    this.#moreLabels = moreLabels;
  }

  observe(entry: LogEntry): void {
    if (entry.event === SHED_EVENT)
      this.#shed.set(entry.reason, (this.#shed.get(entry.reason) ?? 0) + Number(entry.count));
    const measured = this.#measured.get(entry.event);
    if (!measured) return;
    const { measure, series } = measured;
    const labels = [
      ...measure.labels.map((label) => [label, labelValue(entry, label)]),
      ...this.#moreLabels(entry),
    ]
      .map(([label, value]) => `${label}="${value}"`)
      .join();
    const histogram = series.get(labels) ?? { counts: BUCKETS_SECONDS.map(() => 0), sum: 0 };
    series.set(labels, histogram);

    const seconds = Number(entry.duration_ms) / 1000;
    const bucket = BUCKETS_SECONDS.findIndex((bound) => seconds <= bound);
    histogram.counts[bucket] = (histogram.counts[bucket] ?? 0) + 1;
    histogram.sum += seconds;
  }

  render(): string {
    const shed = "tokenferry_shed_total";
    return [
      ...[...this.#measured.values()].flatMap(({ measure, series }) => renderMeasure(measure, [...series])),
      `# HELP ${shed} Requests and connections that there was no room for.\n# TYPE ${shed} counter\n`,
      ...[...this.#shed].map(([reason, count]) => `${shed}{reason="${reason}"} ${count}\n`),
    ].join("");
  }
}

function renderMeasure({ name, counted, help }: Metric, series: [labels: string, Histogram][]): string[] {
  const total = `tokenferry_${counted}_total`;
  const duration = `tokenferry_${name}_duration_seconds`;
  const upTo = (counts: number[], bucket: number): number =>
    counts.slice(0, bucket + 1).reduce((a, b) => a + b, 0);
  return [
    `# HELP ${total} ${help}.\n# TYPE ${total} counter\n`,
    ...series.map(([labels, { counts }]) => `${total}{${labels}} ${upTo(counts, counts.length)}\n`),
    `# HELP ${duration} ${help}: how long they took.\n# TYPE ${duration} histogram\n`,
    ...series.flatMap(([labels, { counts, sum }]) => [
      ...BUCKETS_SECONDS.map(
        (bound, bucket) =>
          `${duration}_bucket{${labels},le="${Number.isFinite(bound) ? bound : "+Inf"}"} ${upTo(counts, bucket)}\n`,
      ),
      `${duration}_sum{${labels}} ${sum}\n${duration}_count{${labels}} ${upTo(counts, counts.length)}\n`,
    ]),
  ];
}
