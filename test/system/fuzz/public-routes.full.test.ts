import * as fc from "fast-check";
import { decodeJwt } from "jose";
import { expect, it } from "vitest";
import { cookieHeader, createVisitor } from "../../support/console.ts";
import { tokenFrom } from "../../support/oauth.ts";
import { startSsoWorld } from "../../support/people.ts";
import { JWT_WORKLOADS, methodFor, oidc } from "../../support/workloads.ts";
import {
  createTally,
  editValue,
  everyWrongType,
  FUZZ_TIMEOUT,
  mutated,
  position,
  runs,
  valueEdits,
} from "./generators.ts";
import { isSameJwt, partsOf, signParts } from "./jwts.ts";
import { publicRequests } from "./public-requests.ts";
import { build, everyWrongField, expectContract, requestEdit, send } from "./requests.ts";
import { isAdminApi, ROUTES, startFencedWorld } from "./world.ts";

const needsAdmin = (route: string) => isAdminApi(route) || / \/console($|\/(?!sign-in|assets))/.test(route);
const tokenIn = ({ body }) => body?.cv_jwt ?? body?.access_token;

/** Whether a request that was sent still holds all that its credential's signature covers. */
function holdsCredential(sent: string, credential) {
  const text = decodeURIComponent(sent.replace(/%(?![0-7][\dA-F])/gi, "%25")).replaceAll("\\/", "/");
  const { aws_signed_url: url, aws_signed_headers: headers } = credential;
  if (!url) {
    const [jwt] = Object.values(credential);
    return (text.match(/eyJ[\w.-]+/g) ?? []).some((candidate) => isSameJwt(candidate, jwt));
  }
  const signed = [...new URL(url).searchParams.values(), ...Object.values(headers)];
  return signed
    .flatMap((value) => value.split(/[ ,]+/))
    .every((word) => text.toLowerCase().includes(word.toLowerCase()));
}

it(
  "every public route answers a mutated request by the contract, and issues only for an intact credential",
  FUZZ_TIMEOUT,
  async () => {
    const world = await startFencedWorld();
    const requests = await publicRequests(world);
    expect(new Set(requests.map(({ route }) => route))).toEqual(
      new Set(ROUTES.filter((route) => !needsAdmin(route))),
    );
    world.commits.length = 0;
    const { counts, add } = createTally();

    for (const valid of requests) {
      const unchanged = await send(world, build(valid));
      expect(unchanged.status, `${valid.route} ${unchanged.text}`).toBeLessThan(400);
      const property = fc.property(requestEdit, async (edit) => {
        const request = build(valid, edit);
        const reply = await send(world, request);
        add(reply.status);
        expectContract(world, request, reply);
        if (!tokenIn(reply)) return;
        expect(holdsCredential(request.body, valid.credential), request.body).toBe(true);
        expect(decodeJwt(tokenIn(reply)).workload.subject).toBe(valid.workload.subject);
      });
      const { seed, ...options } = runs(
        valid.route.startsWith("GET") ? 25 : 120,
        everyWrongField(valid.json),
      );
      await fc.assert(property, { ...options, seed: seed + requests.indexOf(valid) });
    }

    for (const status of [200, 400, 401])
      expect(counts[status], `replies with ${status}`).toBeGreaterThan(200);
    expect(world.strays).toEqual([]);
    expect(world.commits.flat().filter(({ key }) => !key.startsWith("login/"))).toEqual([]);
  },
);

it.each(JWT_WORKLOADS)(
  "$name: whatever its issuer signs, only its own workload gets in",
  FUZZ_TIMEOUT,
  async (workload) => {
    const world = await startFencedWorld();
    const settings = [{}, { single_use: true, max_token_age_seconds: 600 }];
    const methods = await Promise.all(settings.map((config) => methodFor(world, workload, config)));
    const valid = partsOf(await workload.token(world));
    const { counts, add } = createTally();

    await fc.assert(
      fc.property(fc.constantFrom(...methods), valueEdits, async (method, edits) => {
        const parts = edits.reduce(editValue, valid);
        const json = {
          method_id: method.id,
          [workload.field]: signParts(parts, world[workload.provider].keys.current),
        };
        const request = build({ route: "POST /workload-identity/login", json });
        const reply = await send(world, request);
        add(reply.status);
        expectContract(world, request, reply);
        if (reply.status !== 200) return;
        const { aud, exp, cnf } = parts.claims;
        expect([aud].flat()).toContain(world.issuer);
        expect(exp).toBeGreaterThan(world.clock.now() / 1000 - 60);
        expect(cnf).toBeUndefined();
        // The rule of the Google method is on the address, not the subject.
        const issued = decodeJwt(reply.body.cv_jwt).workload;
        expect(issued.email ?? issued.subject).toBe(valid.claims.email ?? workload.subject);
      }),
      runs(
        400,
        everyWrongType(valid).map((edits) => [methods[1], edits]),
      ),
    );
    for (const status of [200, 401]) expect(counts[status], `replies with ${status}`).toBeGreaterThan(10);
    expect(world.strays).toEqual([]);
  },
);

it(
  "a changed token of our own is not active, revokes nothing and opens no admin route",
  FUZZ_TIMEOUT,
  async () => {
    const world = await startFencedWorld();
    const scopes = ["tokenferry:admin", "tokenferry:introspect"];
    const { id } = await world.client.createConnection({
      audience: `${world.issuer}/workload-identity`,
      scopes,
    });
    const token = await tokenFrom(world, await methodFor(world, oidc, {}, { app_connection_id: id, scopes }));
    async function use(presented: string) {
      const requests = [
        {
          route: "POST /oauth/introspect",
          headers: { authorization: `Bearer ${token}` },
          form: { token: presented },
        },
        { route: "GET /workload-identity/whoami", headers: { authorization: `Bearer ${presented}` } },
        { route: "POST /oauth/revoke", form: { token: presented } },
      ].map((request) => build(request));
      const commits = world.commits.length;
      const replies = [];
      for (const request of requests) {
        replies.push(await send(world, request));
        expectContract(world, request, replies.at(-1));
      }
      return [replies[0].body.active === true, replies[1].status === 200, world.commits.length > commits];
    }

    await fc.assert(
      fc.property(mutated({ token }), async ({ token: changed }) => {
        fc.pre(typeof changed === "string" && !isSameJwt(changed.trim(), token));
        expect(await use(changed)).toEqual([false, false, false]);
      }),
      runs(
        800,
        everyWrongType(partsOf(token)).map(([edit]) => [
          editValue({ token }, { ...edit, how: "inside", inner: edit.at }),
        ]),
      ),
    );
    expect(await use(token)).toEqual([true, true, true]);
  },
);

it("no admin route or console page lets a stranger in", FUZZ_TIMEOUT, async () => {
  const world = await startFencedWorld();
  const routes = ROUTES.filter(needsAdmin).map((route) => route.replace("ALL", "POST"));
  const stranger = {
    parameters: { id: "1", kid: "a", request_id: "a" },
    headers: {
      authorization: `Bearer ${await oidc.token(world)}`,
      cookie: "__Host-tokenferry_session=v1.AAAA.AAAA",
    },
  };

  await fc.assert(
    fc.property(position, requestEdit, async (at, edit) => {
      const route = routes[at % routes.length];
      const request = build(
        { ...stranger, route, json: route.startsWith("GET") ? undefined : { name: "a" } },
        edit,
      );
      const reply = await send(world, request);
      expectContract(world, request, reply);
      // The steps of single sign-on judge a stranger's parameters.
      const refusal = route.includes("/console/sso") ? /\/sign-in|^4(0[0145]|13)$/ : /\/sign-in|^40[145]$/;
      expect(reply.headers.get("location") ?? String(reply.status)).toMatch(refusal);
    }),
    runs(1500),
  );
  expect(world.commits).toEqual([]);
});

it(
  "a provider's answer that was edited signs in only with its own code and state",
  FUZZ_TIMEOUT,
  async () => {
    const world = await startSsoWorld();
    const { counts, add } = createTally();
    await fc.assert(
      fc.property(requestEdit, async (edit) => {
        const visitor = createVisitor(world.target);
        const answer = await world.provider.authorize((await visitor.get("/sso")).location, "ada");
        const headers = { cookie: cookieHeader(visitor.cookies) };
        const request = build(
          { route: "GET /console/sso/callback", query: Object.fromEntries(answer), headers },
          edit,
        );
        const reply = await send(world, request);
        add(reply.status);
        expectContract(world, request, reply);
        if (!reply.headers.getSetCookie().join().includes("tokenferry_session=v1")) return;
        for (const name of ["code", "state"])
          expect(decodeURIComponent(request.path.replace(/%(?![0-7][\dA-F])/gi, "%25"))).toContain(
            answer.get(name),
          );
      }),
      runs(200),
    );
    for (const status of [303, 400]) expect(counts[status], `replies with ${status}`).toBeGreaterThan(5);
  },
);
