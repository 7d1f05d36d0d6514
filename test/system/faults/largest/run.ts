import { allRoutes } from "../../../../functions/all-routes.ts";
import { createApp } from "../../../../functions/http/app.ts";
import { metricsRoute } from "../../../../functions/runtime/node/metrics-route.ts";
import { startProbedWorld } from "../probed-world.ts";
import { openConnection, requestText } from "../raw-http.ts";
import { internalErrors } from "../reply-checks.ts";
import { oversightCases, ssoCases } from "./access-cases.ts";
import {
  approvalCases,
  collectionCases,
  diagnosisCases,
  faultyBodyCases,
  operationCases,
  withdrawalCases,
} from "./admin-cases.ts";
import { formCases, methodPageCases, otherPageCases, signInCases } from "./console-cases.ts";
import { fillWorld } from "./fill.ts";
import { filled, KIB } from "./inputs.ts";
import { inventoryCases } from "./inventory-cases.ts";
import { costlyRuleCases, documentCases, loginCases, oauthCases, reviewCases } from "./public-cases.ts";
import { templateCases } from "./template-cases.ts";

const MAX_HOLD_MS = 250;

/** From the app itself, so that a new route fails the run until it has a case. */
const SERVED_ROUTES = createApp(
  { issuer: "https://id.example.com" },
  ...allRoutes({}),
  metricsRoute(),
).routes.map(({ method, path }) => `${method} ${path}`);

const SCRIPTS = [
  documentCases,
  reviewCases,
  loginCases,
  costlyRuleCases,
  oauthCases,
  signInCases,
  diagnosisCases,
  collectionCases,
  faultyBodyCases,
  operationCases,
  methodPageCases,
  formCases,
  otherPageCases,
  templateCases,
  inventoryCases,
  approvalCases,
  ssoCases,
  oversightCases,
  withdrawalCases,
];

/** The first that matches. */
const GROUPS = {
  Logins: /\/login/,
  OAuth: /^POST .*\/oauth/,
  "Admission reviews": /\/k8s\//,
  "Admin API": /\/workload-identity/,
  Console: / \/(console|$)/,
  Documents: /./,
};

/** With a query or a credential of 7 KiB, this nearly fills the 16 KiB that Node reads of a request's head. */
const MANY_COOKIES = filled(7 * KIB, "", "a; ");

async function sendByteByByte(server, path: string, body: string) {
  const chunks = `${body.replace(/./gs, "1\r\n$&\r\n")}0\r\n\r\n`;
  const { socket, replied } = await openConnection(
    server,
    requestText("POST", path, { "transfer-encoding": "chunked" }, chunks),
  );
  return replied.finally(() => socket.destroy());
}

async function send(
  server,
  route: string,
  { parameters, path, query, headers = {}, json, form, body, isByteByByte },
) {
  const [method, pattern] = route.split(" ");
  const target =
    (path ?? pattern.replace(/:(\w+)/g, (_all, name) => parameters[name])) + (query ? `?${query}` : "");
  if (isByteByByte) return sendByteByByte(server, target, body);
  try {
    const reply = await fetch(server.url + target, {
      method: method === "ALL" ? "GET" : method,
      // A connection on which a body was refused unread is about to be closed.
      headers: { ...headers, cookie: MANY_COOKIES + (headers.cookie ?? "a"), connection: "close" },
      body: body ?? (json ? JSON.stringify(json) : form && `${new URLSearchParams(form)}`),
      redirect: "manual",
      signal: AbortSignal.timeout(60_000),
    });
    return { status: reply.status, headers: reply.headers, text: await reply.text() };
  } catch (error) {
    return { status: `nothing (${error.cause?.code ?? error.name})`, text: "" };
  }
}

/**
 * `measure` sends one request alone, adds how long it held the process to `cases`, and returns the reply's body.
 * The reply must have `status`, and the text `says`: a request that is turned away early would prove nothing.
 */
export function measuring(server, cases) {
  return async (route: string, input: string, status: number, { says = "", ...request } = {}) => {
    await server.ask("hold");
    const reply = await send(server, route, request);
    const hold = await server.ask("hold");
    const isExpected = reply.status === status && reply.text.includes(says);
    const shown = reply.text.replace(/^.*<main|<[^>]*>/gs, "").slice(0, 300);
    cases.push({
      route,
      input,
      ...hold,
      miss: !isExpected && `answered ${reply.status}, not ${status} ${says}: ${shown}`,
    });
    return reply.headers?.get("content-type") === "application/json" ? JSON.parse(reply.text) : reply.text;
  };
}

/** A result for each group of routes. `clocks` are those that must stay within the limit. */
export function judgeHolds(cases, routes: string[], clocks: string[], maxMs = MAX_HOLD_MS) {
  const groupOf = (route: string) => Object.keys(GROUPS).find((name) => GROUPS[name].test(route));
  return [...Map.groupBy(routes, groupOf)].map(([group, own]) => {
    const sent = cases.filter(({ route }) => own.includes(route));
    const longest = (clock: string) => sent.toSorted((a, b) => b[clock] - a[clock])[0];
    const tooLong = (each) =>
      clocks
        .filter((clock) => each[clock] > maxMs)
        .map((clock) => `${each.route}, ${each.input}: ${clock} is ${Math.round(each[clock])}`);
    return {
      label: group,
      routes: own.length,
      requests: sent.length,
      worst: longest("cpuMs"),
      wallMs: longest("wallMs")?.wallMs,
      violations: {
        holds: sent.flatMap(tooLong),
        exercised: [
          ...own
            .filter((route) => !sent.some((each) => each.route === route))
            .map((route) => `${route} has no case`),
          ...sent.filter(({ miss }) => miss).map(({ route, input, miss }) => `${route}, ${input}: ${miss}`),
        ],
      },
    };
  });
}

/** Sends every route its largest and most awkward inputs, one at a time. */
export async function runLargestInputs({ crowd, clocks, maxMs = MAX_HOLD_MS }) {
  const world = await startProbedWorld();
  try {
    await fillWorld(world, crowd);
    const cases = [];
    for (const script of SCRIPTS) await script(world, measuring(world.server, cases));
    const results = judgeHolds(cases, SERVED_ROUTES, clocks, maxMs);
    results[0].violations.errors = internalErrors(world.server.log);
    return results;
  } finally {
    await world.stop();
  }
}
