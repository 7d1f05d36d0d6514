import { execFileSync } from "node:child_process";
import { parseArgs } from "node:util";
import { describe, expect, it } from "vitest";
import { parse } from "yaml";
import { LOGIN_FLAGS } from "../../../../cli/workload/login-flags.ts";
import { loginSnippet } from "../../../../functions/admin/console/snippet.ts";
import { html } from "../../../../functions/admin/console/view/html.ts";
import { markDifference } from "../../../../functions/admin/console/view/marks.ts";
import { sha256 } from "../../../../shared/util/digest.ts";
import { showInvisible } from "../../../../shared/util/text.ts";
import { createAdmin, signedIn, unescapeHtml } from "../../../support/console.ts";
import { GITHUB, playGitHub } from "../../../support/github.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import { startTestService } from "../../../support/service.ts";
import { tamper } from "../../../support/tokens.ts";

const CONFIG = { expected_issuer: GITHUB, subject: "repo:acme/ledger:ref:refs/heads/main" };

async function start(config = {}) {
  const github = await playGitHub();
  const service = await forThisTest(startTestService({ hosts: github.hosts }));
  const { client } = service;
  const method = await client.createMethod("oidc_generic", { ...CONFIG, ...config }, { name: "deploy" });
  const refusalOf = async (oidc_token: string, method_id = method.id) =>
    `/refusals/${(await client.login({ method_id, oidc_token })).body.request_id}`;
  const token = (claims = {}) => github.token(method.audience, claims);
  return { service, client, method, token, refusalOf, admin: await signedIn(service) };
}

describe("text from outside", () => {
  const MARKUP = `"'><img src=x onerror=alert(1)></textarea>`;
  const SUBJECT = `repo:acme/${MARKUP}\nforged line\u001b[2J\u009b\u202e`;
  const SPELLED_OUT = `repo:acme/${MARKUP}\\u000aforged line\\u001b[2J\\u009b\\u202e`;

  function expectOnlyText({ markup, text }, shown: string) {
    expect(text).toContain(shown);
    expect(markup).not.toContain("<img src=x");
    expect(markup).not.toContain("\nforged line");
    const oneLine = markup.replaceAll("\n", "");
    expect(showInvisible(oneLine)).toBe(oneLine);
  }

  it("a subject with HTML, a newline and terminal escapes stays text on every page that shows it", async () => {
    const { admin, token, refusalOf } = await start();
    const credential = await token({ sub: SUBJECT });
    expectOnlyText(await admin.get(await refusalOf(credential)), SPELLED_OUT);
    expectOnlyText(await admin.get("/methods/1"), SPELLED_OUT);
    expectOnlyText(await admin.fill("/methods/1/dry-run", { credential }), SPELLED_OUT);
    expectOnlyText(await admin.fill("/methods/new", { token: credential }), "<img src=x");
    expectOnlyText(await admin.get(await refusalOf(tamper(credential, { iss: SUBJECT }))), SPELLED_OUT);
  });

  it("so does such a subject in the inventory, a preview and a block, which holds for it", async () => {
    const { admin, client, method, token } = await start({ subject: "repo:acme/*" });
    const credential = { oidc_token: await token({ sub: SUBJECT }) };
    expect(await client.verdict(method, credential)).toBe("200");
    const hash = await sha256(SUBJECT);
    const blockPage = `/methods/1/block?workload=${hash}`;
    for (const path of ["/workloads", `/workloads/1/${hash}`, "/methods/1", "/methods/1/tighten", blockPage])
      expectOnlyText(await admin.get(path), SPELLED_OUT);
    expectOnlyText(await admin.fill("/methods/1/edit", { "config.subject": "repo:acme/a" }), SPELLED_OUT);
    await admin.fill(blockPage, { expires_at: new Date(Date.now() + 9e7).toISOString() }, "/methods/1/block");
    expect(await client.verdict(method, credential)).toBe("401 workload_blocked");
    for (const path of ["/blocks", "/audit", "/refusals", "/expiring", ""])
      expectOnlyText(await admin.get(path), SPELLED_OUT);
  });

  it("so does such a subject as an actor, in approvals and the audit trail", async () => {
    const { service, client, admin, token } = await start();
    const scopes = ["tokenferry:approvals"];
    const { id } = await client.createConnection({ audience: `${service.issuer}/workload-identity`, scopes });
    const config = { expected_issuer: GITHUB, custom_claim_rules: { repository_id: "22" } };
    const method = await client.createMethod("oidc_generic", config, { app_connection_id: id, scopes });
    const { body } = await client.login({
      method_id: method.id,
      oidc_token: await token({ sub: SUBJECT, aud: method.audience }),
    });
    const request = { action: "mfa_disable", payload: { [SUBJECT]: SUBJECT } };
    await client.admin("POST", "/approvals", request, { authorization: `Bearer ${body.cv_jwt}` });
    for (const path of ["/approvals", "/approvals/1", "/audit", "/audit/5"])
      expectOnlyText(await admin.get(path), SPELLED_OUT);
  });

  it("and so do names and filters", async () => {
    const { service, client, admin } = await start();
    const connection = await client.createConnection({ name: MARKUP, audience: MARKUP, description: MARKUP });
    await client.admin("PATCH", "/methods/1", {
      name: MARKUP,
      app_connection_id: connection.id,
      config: { custom_claim_rules: { a: MARKUP } },
    });
    const named = await signedIn(service, (await createAdmin(service, "admin", MARKUP)).token);
    const paths = [
      "",
      "/methods",
      "/methods/1",
      "/methods/1/edit",
      "/methods/new/aws",
      "/connections",
      "/connections/2",
      "/admins",
      "/admins/1",
      "/audit",
      "/audit/4",
    ];
    for (const path of [...paths, `/methods?${new URLSearchParams({ q: MARKUP, tag: MARKUP })}`])
      expectOnlyText(await admin.get(path), MARKUP);
    expectOnlyText(await named.get("/keys"), MARKUP);
  });
});

describe("a refusal's page", () => {
  it("marks claims that did not verify, and only those", async () => {
    const { admin, token, refusalOf } = await start();
    const credential = await token({ sub: "repo:acme/other" });
    expect((await admin.get(await refusalOf(credential))).text).not.toContain("unverified");
    const forged = await admin.get(await refusalOf(tamper(credential, { sub: CONFIG.subject })));
    expect(forged.text).toMatch(/Bad signature.*These claims are unverified.*Claimed \(unverified\)/s);
  });

  it("is there for an unknown method, and for one that was changed or deleted since", async () => {
    const { admin, token, refusalOf } = await start();
    const unknown = await refusalOf(await token(), 99);
    expect((await admin.get(unknown)).text).toContain('{"method_id":99}');
    expect((await admin.get("/refusals")).markup).toContain(unknown);

    const path = await refusalOf(await token({ sub: "repo:acme/other" }));
    expect((await admin.get(path)).text).not.toContain("changed since");
    await admin.fill("/methods/1/edit", { tags: "ci" });
    expect((await admin.get(path)).text).toContain("The method has been changed since");
    await admin.fill("/methods/1", {}, "/methods/1/delete");
    expect((await admin.get(path)).text).toContain("method 1, which has been deleted");
  });

  it("is found from a pasted reply, and says where to look when the record is gone", async () => {
    const { admin } = await start();
    const id = crypto.randomUUID();
    const { location } = await admin.get(`/refusals?${new URLSearchParams({ q: `{"request_id":"${id}"}` })}`);
    expect(location).toBe(`/console/refusals/${id}`);
    // A terminal often takes the punctuation behind a link for a part of it.
    const page = await admin.get(`/refusals/${id}%22,`);
    expect([page.status, page.text]).toEqual([404, expect.stringContaining(`search the log for ${id}`)]);
  });

  it.each([
    [
      "repo:acme/ledger:ref:main",
      "repo:acme@11/ledger@22:ref:main",
      "repo:acme/ledger:ref:main",
      "repo:acme[@11]/ledger[@22]:ref:main",
    ],
    ["https://a.example/", "https://a.example", "https://a.example[/]", "https://a.example"],
    ["refs/heads/main", "refs/heads/Main", "refs/heads/[main]", "refs/heads/[Main]"],
    ["a trusted key", "none", "a trusted key", "none"],
  ])("marks where %s differs from %s", (expected, presented, ...marked) => {
    const shown = markDifference(expected, presented).map((each) =>
      String(html`${each}`).replaceAll("<mark>", "[").replaceAll("</mark>", "]"),
    );
    expect(shown).toEqual(marked);
  });
});

it("the dry run takes a token or a login's body, uses nothing up, and shows neither again", async () => {
  const { client, method, admin, token } = await start({ single_use: true });
  const oidc_token = await token();
  const run = (values) => admin.fill("/methods/1/dry-run", values);
  const replies = [
    await run({ credential: oidc_token }),
    await run({ credential: JSON.stringify({ oidc_token }), scope: "ledger:delete" }),
    await run({ credential: `{"oidc_token": "${oidc_token}"` }),
  ];
  expect(
    replies.map(
      ({ text }) => /Would be allowed|Scope not granted|Credential: is not valid JSON/.exec(text)?.[0],
    ),
  ).toEqual(["Would be allowed", "Scope not granted", "Credential: is not valid JSON"]);
  for (const { markup } of replies) expect(markup).not.toContain(oidc_token.split(".")[2]);
  expect(await client.verdict(method, { oidc_token })).toBe("200");
});

it("lists filter, and keep their filters from page to page", async () => {
  const { client, admin, token, refusalOf } = await start();
  for (let index = 0; index < 52; index++)
    await client.createMethod("oidc_generic", CONFIG, { name: `job-${index}`, tags: ["batch"] });
  await refusalOf(await token({ sub: "repo:acme/other" }));
  async function pagesOf(path: string) {
    const { markup } = await admin.get(path);
    const next = /href="\/console([^"]+)">Next page/.exec(markup)?.[1];
    const names = [...markup.matchAll(/class="row-link"[^>]*>([^<]*)/g)].map(([, name]) => name);
    return [names, ...(next ? await pagesOf(unescapeHtml(next)) : [])];
  }
  expect(await pagesOf("/methods?health=failing&utm_source=chat")).toEqual([["deploy"]]);
  expect(await pagesOf("/methods?q=JOB-51&type=")).toEqual([["job-51"]]);
  expect(await pagesOf("/methods?type=spiffe")).toEqual([[]]);
  for (const filter of ["tag=batch", "health=unused"])
    expect((await pagesOf(`/methods?${filter}`)).at(1)).toEqual(["job-50", "job-51"]);
  expect((await pagesOf("/audit?resource=method")).at(1)).toEqual(
    ["job-1", "job-0", "deploy"].map((name) => `Create method ${name}`),
  );
});

describe("the login snippet", () => {
  const audience = `it's "$(echo run)" \`echo run\` $HOME \\ %s; echo run`;
  const snippetOf = (type: string, config = {}) =>
    loginSnippet("https://id.example.com/it's", { type, client_id: "c", audience, config });
  const allowed_arns = ["arn:aws:iam::111122223333:role/etl"];
  const KINDS = [
    ["aws_iam", { allowed_arns }],
    ["aws_iam", { allowed_arns, sts_endpoint: "https://sts.example.com/" }],
    ["gcp_iam", {}],
    ["azure_msi", {}],
    ["spiffe", {}],
    ["oidc_generic", { expected_issuer: GITHUB }],
    ["oidc_generic", { expected_issuer: "https://idp.example.com" }],
  ];

  // Only parsed: these scripts call their platform's metadata server.
  it.each(KINDS)("for %s %j is valid shell, in which the audience stays text", (type, config) => {
    const { script } = snippetOf(type, config);
    execFileSync("sh", ["-n"], { input: script });
    const assignment = script.split("\n")[0];
    expect(execFileSync("sh", ["-c", `${assignment}; printf %s "$AUDIENCE"`], { encoding: "utf8" })).toBe(
      audience,
    );
  });

  it.each(KINDS)(
    "for %s %j starts with tokenferry token or the Action, which get each value whole",
    (type, config) => {
      const { isAction, text } = snippetOf(type, config).shortest;
      const words = () =>
        execFileSync("sh", ["-c", `tokenferry() { printf '%s\\n' "$@"; }\n${text}\nprintf %s "$CV_JWT"`], {
          encoding: "utf8",
        }).split("\n");
      const given = isAction
        ? parse(text)[0].with
        : parseArgs({ args: words().slice(1), options: LOGIN_FLAGS }).values;
      expect(isAction).toBe(config.expected_issuer === GITHUB);
      expect({ audience, ...given }).toMatchObject({
        url: "https://id.example.com/it's",
        "client-id": "c",
        audience,
      });
      expect(given.audience ?? given["token-file"]).toBeDefined();
    },
  );

  it("gives the audience to Kubernetes and GitLab as valid YAML", () => {
    const [pod, job] = [
      snippetOf("k8s_sa"),
      snippetOf("oidc_generic", { expected_issuer: "https://gitlab.com" }),
    ];
    expect(parse(pod.setup.yaml).volumes[0].projected.sources[0].serviceAccountToken.audience).toBe(audience);
    expect(parse(job.setup.yaml).id_tokens.TOKENFERRY_ID_TOKEN.aud).toBe(audience);
  });
});

describe("an error page", () => {
  const wayBack = ({ markup }) => /href="([^"]*)">Go back</.exec(markup)?.[1];

  it("leads back to the area that it is in", async () => {
    const { admin } = await start();
    expect(wayBack(await admin.get("/methods/99"))).toBe("/console/methods");
    expect(wayBack(await admin.get("/audit/99"))).toBe("/console/audit");
    expect(wayBack(await admin.get("/nowhere"))).toBe("/console");
  });

  it("leads back to a list after an action on a record that has no page", async () => {
    const { admin } = await start();
    expect(wayBack(await admin.post("/blocks/1/lift"))).toBe("/console/workloads");
    expect(wayBack(await admin.post("/keys/7abc/withdraw"))).toBe("/console/keys");
    expect(wayBack(await admin.post("/methods/1/disable"))).toBe("/console/methods/1");
  });
});

it("the audit page can filter by each kind of record", async () => {
  const { admin } = await start();
  const { markup } = await admin.get("/audit");
  for (const kind of ["method", "suspension", "backup", "issued_token", "link_revocation", "recovery"])
    expect(markup).toContain(`<option value="${kind}"`);
});
