import { afterAll, beforeAll, expect, it } from "vitest";
import { createSigningKey } from "../../../../cli/demo/stand-ins/signing-keys.ts";
import { createVisitor } from "../../../support/console.ts";
import { signInAs, startIdentityProvider } from "../../../support/identity-provider.ts";
import { startTestService } from "../../../support/service.ts";

let service: Awaited<ReturnType<typeof startTestService>>;
let provider: Awaited<ReturnType<typeof startIdentityProvider>>;

beforeAll(async () => {
  service = await startTestService();
  provider = await startIdentityProvider(service.issuer);
  await service.client.admin("PATCH", "/settings", { sso: provider.settings });
});
afterAll(() => Promise.all([service?.stop(), provider?.stop()]));

const signIn = (options = {}, account = "ada") => signInAs(service, provider, account, options);

async function withSpoilt(how) {
  provider.spoil(how);
  return signIn().finally(() => provider.spoil());
}

async function withSettings(sso) {
  await service.client.admin("PATCH", "/settings", { sso: { ...provider.settings, ...sso } });
  return signIn().finally(() => service.client.admin("PATCH", "/settings", { sso: provider.settings }));
}

/** The very same answer, with the cookies that the browser had before it first used it. */
async function replayed() {
  let thief: ReturnType<typeof createVisitor>;
  const copyCookies = (_answer, { cookies }) => {
    thief = createVisitor(service, new Map(cookies));
  };
  const { answer, reply } = await signIn({ editAnswer: copyCookies });
  expect(reply.status).toBe(303);
  return { ...thief, reply: await thief.get(`/sso/callback?${answer}`) };
}

async function withCodeOf(earlier: Promise<URLSearchParams>) {
  const code = (await earlier).get("code");
  return signIn({ editAnswer: (answer) => answer.set("code", code) });
}

const unusedAnswer = async () =>
  provider.authorize((await createVisitor(service).get("/sso")).location, "ben");
const ELSEWHERE = [
  "https://other.example/",
  "//other.example",
  "/\\other.example",
  "/../../oauth/token",
  "javascript:alert(1)",
];

it.each([
  ["another state", 400, "wrong_state", () => signIn({ editAnswer: (answer) => answer.set("state", "x") })],
  ["no state", 400, "wrong_state", () => signIn({ editAnswer: (answer) => answer.delete("state") })],
  [
    "another browser",
    400,
    "not_started",
    () => signIn({ editAnswer: (_answer, { cookies }) => cookies.clear() }),
  ],
  ["another nonce", 401, "wrong_nonce", () => signIn({ editLink: (link) => link.set("nonce", "x") })],
  ["no nonce", 401, "invalid_answer", () => signIn({ editLink: (link) => link.delete("nonce") })],
  [
    "another issuer in the answer",
    401,
    "wrong_issuer",
    () => signIn({ editAnswer: (answer) => answer.set("iss", "https://other.example") }),
  ],
  [
    "another issuer in the token",
    401,
    "wrong_issuer",
    () => withSpoilt({ claims: { iss: "https://other.example" } }),
  ],
  ["another audience", 401, "wrong_audience", () => withSpoilt({ claims: { aud: "wiki" } })],
  [
    "a second audience",
    401,
    "wrong_audience",
    () => withSpoilt({ claims: { aud: ["console", "wiki"], azp: "wiki" } }),
  ],
  [
    "an expired token",
    401,
    "token_expired",
    () => withSpoilt({ claims: { exp: Math.floor(Date.now() / 1000) - 120 } }),
  ],
  [
    "another key's signature",
    401,
    "bad_signature",
    async () => withSpoilt({ key: await createSigningKey("RS256") }),
  ],
  ["a replayed answer", 400, "code_replayed", replayed],
  [
    "a used code in a new sign-in",
    401,
    "code_refused",
    () => withCodeOf(signIn().then(({ answer }) => answer)),
  ],
  ["someone else's unused code", 401, "code_refused", () => withCodeOf(unusedAnswer())],
  ["no code", 401, "invalid_answer", () => signIn({ editAnswer: (answer) => answer.delete("code") })],
  ...ELSEWHERE.map((next) => [
    `the return address ${next}`,
    400,
    "foreign_return_address",
    () => signIn({ next }),
  ]),
  [
    "Entra's group overage",
    403,
    "group_overage",
    () =>
      withSpoilt({
        claims: {
          groups: undefined,
          _claim_names: { groups: "src1" },
          _claim_sources: { src1: { endpoint: "https://graph.example/" } },
        },
      }),
  ],
  [
    "Entra's short form of it",
    403,
    "group_overage",
    () => withSpoilt({ claims: { groups: undefined, hasgroups: true } }),
  ],
  [
    "another's userinfo",
    401,
    "wrong_userinfo",
    () => withSpoilt({ claims: { groups: undefined }, userinfo: { sub: "ben" } }),
  ],
  [
    "no groups anywhere",
    403,
    "no_groups",
    () => withSpoilt({ claims: { groups: undefined }, userinfo: { groups: undefined } }),
  ],
  ["no listed group", 403, "not_admitted", () => signIn({}, "nobody")],
  [
    "a group that only looks alike",
    403,
    "not_admitted",
    () => withSpoilt({ claims: { groups: ["OPS", "/ops", "ops audit", { ops: true }] } }),
  ],
  ["an id of 256 characters", 401, "no_stable_id", () => withSpoilt({ claims: { sub: "a".repeat(256) } })],
  ["a refusal at the provider", 401, "provider_refused", () => signIn({}, "unknown")],
  ["a wrong client secret", 401, "client_refused", () => withSettings({ client_secret: "wrong" })],
  [
    "an issuer with a slash too many",
    503,
    "issuer_unavailable",
    () => withSettings({ issuer: `${provider.issuer}/` }),
  ],
])("%s gets %i %s, on the page and in the log, and no session", async (_how, status, reason, attempt) => {
  const { reply, get } = await attempt();
  expect([reply.status, reply.text]).toEqual([status, expect.stringContaining(`Reason ${reason}`)]);
  const request_id = reply.headers.get("x-request-id");
  expect(
    service.logs().filter((entry) => entry.request_id === request_id && entry.event !== "audit"),
  ).toMatchObject([{ event: "console_sign_in", by: "sso", reason, actor: null }]);
  expect((await get("/methods")).location).toContain("/console/sign-in");
});

it("passes unspoilt, returns to the page that was asked for, and has logged no credential", async () => {
  const { reply, get } = await signIn({ next: "/methods?q=a" });
  expect([reply.location, (await get("/methods")).status]).toEqual(["/console/methods?q=a", 200]);
  const logged = JSON.stringify(service.logs());
  expect(provider.secrets.filter((secret) => logged.includes(secret))).toEqual([]);
  expect(logged).not.toContain("tfa_");
});

it("shows no text of the provider's, or of whoever made the link", async () => {
  const editAnswer = (answer) => {
    answer.set("error", "Call 555 0100");
    answer.set("error_description", "Call 555 0100");
  };
  const { reply } = await signIn({ editAnswer });
  expect(reply.text).toContain("provider_refused");
  expect(reply.text).not.toContain("555 0100");
});

it("asks the provider for its document once, however many strangers start a sign-in", async () => {
  await signIn();
  const before = provider.requests.length;
  for (let n = 0; n < 5; n++) expect((await createVisitor(service).get("/sso")).status).toBe(303);
  expect(provider.requests).toHaveLength(before);
});
