import { Outage } from "../util/errors.ts";
import type { Write } from "./store.ts";

/** A write of which a sample is enough. Each name has an allowance of its own, in the stores that keep any. */
export interface SampledWrite extends Write {
  sampledAs?: string;
}

/** Thrown by a commit that was left out of the sample. Nothing was written. */
export class AllowanceUsedUp extends Outage {
  constructor() {
    super("store_unavailable", "Too much of this kind has been written lately.");
  }
}
