import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { admitThrough, container, inProcessWebhook, labelledPod, reviewOf } from "../../support/pods.ts";
import { startTestService } from "../../support/service.ts";

const SECRET = "the-database-password";
const nested = (depth: number) => JSON.parse(`${"[".repeat(depth)}${"]".repeat(depth)}`);
const podWith = (spec) => reviewOf(labelledPod(spec));

let service: Awaited<ReturnType<typeof startTestService>>;
beforeAll(async () => {
  service = await startTestService();
});
afterAll(() => service.stop());

const alone = inProcessWebhook();

describe.each([
  ["with the service", (path, init) => fetch(service.url + path, init), () => service.logs()],
  ["alone", alone.send, () => alone.logs],
])("the webhook, %s,", (_where, send, logs) => {
  async function post(body) {
    const reply = await send("/k8s/mutate", {
      method: "POST",
      body: typeof body === "string" ? body : JSON.stringify(body),
    });
    const entries = logs().filter(({ request_id }) => request_id === reply.headers.get("x-request-id"));
    return { status: reply.status, body: await reply.json(), entries };
  }

  it.each([
    ["", "body: is empty"],
    ["{", "body: is not valid JSON"],
    ["[]", "apiVersion: "],
    [{ ...podWith(), apiVersion: "admission.k8s.io/v1beta1" }, "apiVersion: "],
    [{ ...podWith(), request: undefined }, "request: "],
    [reviewOf(labelledPod(), { uid: "" }), "request.uid: "],
    [reviewOf(null), "request.object: "],
    [podWith({ containers: [container("app", { env: SECRET })] }), "request.object.spec.containers.0.env: "],
    [podWith({ extra: nested(97) }), "more than 100 levels"],
  ])("answers 400 to malformed review %#, and quotes no value", async (body, message) => {
    const reply = await post(body);
    expect(reply).toMatchObject({
      status: 400,
      body: { error: "invalid_request", message: expect.stringContaining(message) },
      entries: [{ event: "webhook", outcome: "invalid" }],
    });
    expect(JSON.stringify(reply)).not.toContain(SECRET);
  });

  it("takes a review of depth 100 and of 4 MiB, and not a byte more", async () => {
    const text = JSON.stringify(podWith({ extra: nested(96) })).padEnd(4 * 1024 * 1024);
    expect(await post(text)).toMatchObject({ status: 200, entries: [{ outcome: "patched" }] });
    expect(await post(`${text} `)).toMatchObject({ status: 413, entries: [{ outcome: "invalid" }] });
  });

  it("logs one line for each review, with names and nothing else of the pod", async () => {
    const containers = [container("app", { env: [{ name: "PASSWORD", value: SECRET }] })];
    const given = labelledPod({ serviceAccountName: "ledger-api", containers });
    expect((await post(reviewOf(given))).entries).toEqual([
      {
        event: "webhook",
        time: expect.any(String),
        request_id: expect.any(String),
        outcome: "patched",
        reason: null,
        mode: "tokenferry",
        namespace: "ledger",
        pod: "api",
        service_account: "ledger-api",
        duration_ms: expect.any(Number),
      },
    ]);
    const { pod } = await admitThrough(send, given);
    expect((await post(reviewOf(pod))).entries).toMatchObject([{ outcome: "unchanged" }]);
    expect((await post(podWith({ annotations: { "proxy-sidecar-port": "0" } }))).entries).toMatchObject([
      { outcome: "denied", reason: "bad_annotation" },
    ]);
  });

  it("answers 405 to a GET", async () => {
    const reply = await send("/k8s/mutate", {});
    expect([reply.status, reply.headers.get("allow")]).toEqual([405, "POST"]);
  });
});

it("answers 503 to a fault of its own, and keeps the fault's text out of reply and log", async () => {
  const { send, logs } = inProcessWebhook({
    readServiceAccount: () => Promise.reject(new TypeError(SECRET)),
  });
  const reply = await send("/k8s/mutate", { method: "POST", body: JSON.stringify(podWith()) });
  expect(reply.status).toBe(503);
  expect(logs).toMatchObject([{ outcome: "denied", reason: "internal_error" }]);
  expect((await reply.text()) + JSON.stringify(logs)).not.toContain(SECRET);
});
