import * as fc from "fast-check";
import { expect, it } from "vitest";
import * as light from "../../../../functions/runtime/lambda/light-fetch-types.ts";
import { textOf } from "../../../support/arbitraries.ts";

fc.configureGlobal({ seed: 20261224, numRuns: 1000 });

/** Mostly valid, so that a run seldom ends at its first step. */
const mostly = (usual, rare) => fc.oneof({ arbitrary: usual, weight: 12 }, rare);

const name = mostly(
  fc.constantFrom("a", "A", "b", "Content-Type", "content-type", "set-cookie", "Set-Cookie", "cookie", "x_1"),
  textOf("aZ :\n(é~", 3),
);
const value = mostly(textOf("ab, \té", 5), textOf("a \r\n\0\u000bÿĀ€", 4));
const pairs = fc.array(fc.tuple(name, value), { maxLength: 5 });
const headers = fc.oneof(fc.constant(undefined), pairs, pairs.map(Object.fromEntries));
const body = fc.oneof(fc.constantFrom(undefined, null), fc.string({ unit: "binary" }), fc.uint8Array());
const status = mostly(
  fc.constantFrom(undefined, 200, 201, 401, 503),
  fc.constantFrom(199, 204, 205, 304, 599, 600),
);

async function outcome(work) {
  try {
    return { result: await work() };
  } catch {
    return { isRefused: true };
  }
}

/** Runs `use` on our classes and on Node's, which must return the same or both throw. */
async function expectSame(arbitraries, use) {
  let results = 0;
  await fc.assert(
    fc.asyncProperty(...arbitraries, async (...inputs) => {
      const real = await outcome(() => use(globalThis, ...inputs));
      expect(await outcome(() => use(light, ...inputs))).toStrictEqual(real);
      if ("result" in real) results++;
    }),
  );
  expect(results).toBeGreaterThan(400);
}

function viewOfHeaders(all) {
  const visited = [];
  all.forEach((each, key) => void visited.push([key, each]));
  return [[...all], [...all.entries()], [...all.keys()], visited, all.getSetCookie()];
}

async function viewOf(message) {
  const { url, method, status } = message;
  const bytes = [...new Uint8Array(await message.arrayBuffer())];
  return {
    url,
    method,
    status,
    hasBody: message.body !== null,
    bytes,
    headers: viewOfHeaders(message.headers),
  };
}

it("gives null for a missing header", () => {
  expect(new light.Headers().get("missing")).toBeNull();
});

it("Headers answer each call of a sequence as Node's do", async () => {
  const call = fc.tuple(fc.constantFrom("append", "set", "get", "has", "delete"), name, value);
  await expectSame([headers, fc.array(call, { maxLength: 12 })], async ({ Headers }, init, calls) => {
    const all = new Headers(init);
    const answers = [];
    for (const [verb, ...args] of calls) answers.push(await outcome(() => all[verb](...args)));
    return [answers, viewOfHeaders(all), viewOfHeaders(new Headers(all))];
  });
});

it("a Request is made, or refused, as Node's is", async () => {
  const url = mostly(
    textOf(["/", "..", "a", "?", "%2e", " ", "é", "#", "\\"], 6).map(
      (path) => `https://ID.example.com/${path}`,
    ),
    fc.constantFrom(
      "/relative",
      "https://user@id.example.com/",
      "https://:secret@id.example.com/",
      "https://",
    ),
  );
  const method = mostly(
    fc.constantFrom("GET", "POST", "post", "PUT", "PATCH", "delete", "OPTIONS", "HEAD", "PURGE", "purge"),
    fc.constantFrom("TRACE", "trace", "TRACK", "CONNECT", "", "A B"),
  );
  await expectSame([url, fc.record({ method, headers, body })], ({ Request }, ...args) =>
    viewOf(new Request(...args)),
  );
});

it("a Response is made, or refused, as Node's is", async () => {
  await expectSame([body, fc.record({ status, headers })], ({ Response }, ...args) =>
    viewOf(new Response(...args)),
  );
});

it("a Response takes the status and headers of another, as Hono has it do for HEAD", async () => {
  await expectSame([body, fc.record({ status, headers })], ({ Response }, ...args) =>
    viewOf(new Response(null, new Response(...args))),
  );
});

it("Response.json agrees with Node's", async () => {
  await expectSame([fc.jsonValue(), fc.record({ status, headers })], ({ Response }, ...args) =>
    viewOf(Response.json(...args)),
  );
});
