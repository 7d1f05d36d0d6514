import type { Population } from "../../policy/review/open-rules.ts";

const OBJECT_NAMES = ["api", "9z-0"];

export const CLUSTER: Population = {
  name: "every service account of the cluster",
  examples: {
    sub: OBJECT_NAMES.map((name) => `system:serviceaccount:${name}:${name}`),
    "kubernetes.io\nnamespace": OBJECT_NAMES,
    "kubernetes.io\nserviceaccount\nname": OBJECT_NAMES,
  },
};
