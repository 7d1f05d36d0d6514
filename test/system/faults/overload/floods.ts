import { GRANTS } from "../../../support/oauth.ts";
import { labelledPod, reviewOf } from "../../../support/pods.ts";
import { methodFor, oidc } from "../../../support/workloads.ts";
import { awkwardJson, KIB, MIB, times } from "../largest/inputs.ts";
import { requestText, wholeRequest } from "../raw-http.ts";

// Each flood gives the text that each of its connections sends. `sheds` is the reason that the server must log,
// `shapes` the kinds of 503 that must be seen, and `stays` means that the others must still be held at the end.

const LOGIN = "/workload-identity/login";

function unfinished(path: string, declared: number, sent: number) {
  return requestText("POST", path, { "content-length": declared }, " ".repeat(sent));
}

const largeReview = () =>
  wholeRequest("POST", "/k8s/mutate", {}, JSON.stringify(reviewOf(labelledPod())).padEnd(4 * MIB));
const slowReviews = () => Array(40).fill(unfinished("/k8s/mutate", 4 * MIB, 3 * MIB));

/** Half on the login route and half on the OAuth one, each padded to `bytes`. */
async function logins(world, method, count: number, bytes = 0) {
  const credential = await oidc.credential(world);
  const form = new URLSearchParams({ ...GRANTS.bearer(credential.oidc_token), client_id: method.client_id });
  const requests = [
    wholeRequest("POST", LOGIN, {}, JSON.stringify({ method_id: method.id, ...credential }).padEnd(bytes)),
    wholeRequest("POST", "/oauth/token", {}, `${form}`.padEnd(bytes)),
  ];
  return times(count, (n) => requests[n % 2]);
}

function stalledLogins(count: number, bytes: number) {
  return async (world) =>
    logins(world, await methodFor(world, oidc, { jwks_uri: `${world.stalled.url}/keys` }), count, bytes);
}

const heldConnections = {
  openFiles: 1024,
  sheds: "connections",
  requests: () => times(2000, (n) => (n % 2 ? "" : "GET /healthz HTTP/1.1\r\n")),
};

export const FLOODS = [
  {
    label: "None: valid logins of one method, all at once",
    isQuick: true,
    answers: 200,
    requests: async (world) => logins(world, await methodFor(world, oidc), 1000),
  },
  {
    label: "Logins that wait for a stalled issuer",
    sheds: "logins_full",
    shapes: ["json", "oauth"],
    stays: true,
    requests: stalledLogins(2500, 0),
  },
  {
    label: "The same, of 64 KiB each",
    isQuick: true,
    sheds: "logins_full",
    shapes: ["json", "oauth"],
    requests: stalledLogins(400, 64 * KIB),
  },
  {
    label: "Bodies that stop halfway",
    isQuick: true,
    sheds: "slow_body",
    shapes: ["json", "oauth", "page"],
    stays: true,
    requests: () => [
      ...times(300, (n) => unfinished([LOGIN, "/oauth/token", "/console/sign-in"][n % 3], 16 * KIB, 8 * KIB)),
      ...slowReviews(),
    ],
  },
  {
    label: "Bodies that never start",
    sheds: "slow_body",
    shapes: ["json"],
    stays: true,
    requests: () => Array(9000).fill(unfinished(LOGIN, KIB, 0)),
  },
  {
    label: "Logins of 64 KiB that are slow to parse",
    isQuick: true,
    sheds: "strangers_full",
    shapes: ["json"],
    requests: () =>
      Array(1500).fill(wholeRequest("POST", LOGIN, {}, awkwardJson(64 * KIB)["inexact numbers"])),
  },
  {
    label: "Reviews of 4 MiB",
    sheds: "strangers_full",
    shapes: ["json"],
    requests: () => Array(15).fill(largeReview()),
  },
  {
    label: "Wrong admin tokens, all at once",
    isQuick: true,
    answers: 401,
    requests: () =>
      times(3000, (n) => requestText("GET", "/workload-identity/methods", { authorization: `Bearer ${n}` })),
  },
  {
    label: "Connections that pipeline 1,000 requests and read nothing",
    isQuick: true,
    isDeaf: true,
    sheds: "pipelining",
    requests: () => Array(50).fill(requestText("GET", "/openapi.json").repeat(1000)),
  },
  { label: "Silent connections, with 1,024 open files allowed", isQuick: true, ...heldConnections },
  {
    label: "`tokenferry webhook`: bodies that stop halfway",
    isQuick: true,
    isWebhook: true,
    sheds: "slow_body",
    shapes: ["json"],
    stays: true,
    requests: slowReviews,
  },
  {
    label: "`tokenferry webhook`: silent connections, as above",
    isQuick: true,
    isWebhook: true,
    ...heldConnections,
    requests: () => Array(700).fill(""),
  },
];
