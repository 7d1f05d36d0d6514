import { describe, expect, it } from "vitest";
import { aws, gcp, methodFor, oidc } from "../../support/workloads.ts";

const KIB = 1024;
const UNKNOWN_METHOD = 987_654_321;

/** A body of unknown length, which HTTP/1.1 sends chunked. */
function inChunks(text: string) {
  const chunks = text.match(/.{1,500}/gs).map((chunk) => new TextEncoder().encode(chunk));
  return { body: ReadableStream.from(chunks), duplex: "half" };
}

export function errorContract(world) {
  const post = (init) => world.client.send("/workload-identity/login", { method: "POST", ...init });

  async function validBody() {
    return JSON.stringify({
      method_id: (await methodFor(world, oidc)).id,
      ...(await oidc.credential(world)),
    });
  }

  function expectError(reply, status: number) {
    expect(reply.status, reply.text).toBe(status);
    expect(reply.body).toEqual({
      error: expect.any(String),
      message: expect.any(String),
      request_id: reply.headers.get("x-request-id"),
    });
  }

  describe("what people really send", () => {
    it.each([
      ["a bare curl -d", "application/x-www-form-urlencoded"],
      ["a bare fetch", "text/plain;charset=UTF-8"],
      ["a client that names the charset", "application/json; charset=utf-8"],
    ])("JSON from %s is read as JSON", async (_name, type) => {
      expect((await post({ headers: { "content-type": type }, body: await validBody() })).status).toBe(200);
    });

    it("JSON without a Content-Type is read as JSON", async () => {
      expect((await post({ body: new TextEncoder().encode(await validBody()) })).status).toBe(200);
    });

    it("a chunked body is read whole", async () => {
      expect((await post(inChunks(await validBody()))).status).toBe(200);
    });

    it("a token keeps working with the newline of the file that it came from", async () => {
      const oidc_token = `${await oidc.token(world)}\n`;
      expect(await world.client.verdict(await methodFor(world, oidc), { oidc_token })).toBe("200");
    });
  });

  it.each(["/workload-identity/login", "/workload-identity/login/spiffe", "/oauth/token"])(
    "405: a GET of %s is told to POST",
    async (path) => {
      const reply = await world.client.send(path);
      expectError(reply, 405);
      expect(reply.headers.get("allow")).toBe("POST");
    },
  );

  describe("400", () => {
    it.each([
      ["nothing", ""],
      ["broken JSON", '{"method_id":'],
      ["null", "null"],
      ["a list", "[]"],
      ["bytes that are not UTF-8", new Uint8Array([0x7b, 0xff, 0xfe, 0x7d])],
      [
        "JSON nested 10,000 deep",
        `{"method_id":1,"oidc_token":"x","tags":${"[".repeat(1e4)}${"]".repeat(1e4)}}`,
      ],
    ])("for a body of %s", async (_name, body) => {
      const reply = await post({ body });
      expectError(reply, 400);
      expect((await world.client.logEntry(reply)).outcome).toBe("invalid");
    });

    // The method does not exist, so a 400 also shows that the body was judged before any was loaded.
    const method_id = UNKNOWN_METHOD;
    it.each([
      ["method_id", { oidc_token: "x" }],
      ["method_id", { method_id: "abc", oidc_token: "x" }],
      ["method_id", { method_id: -1, oidc_token: "x" }],
      ["method_id", { method_id: 1.5, oidc_token: "x" }],
      ["method_id", { method_id: [1], oidc_token: "x" }],
      ["client_id", { client_id: 7, oidc_token: "x" }],
      ["oidc_token", { method_id }],
      ["oidc_token", { method_id, oidc_token: "" }],
      ["oidc_token", { method_id, oidc_token: 7 }],
      ["oidc_token", { method_id, oidc_token: "x", gcp_jwt: "x" }],
      ["scope", { method_id, oidc_token: "x", scope: 7 }],
      ["tags", { method_id, oidc_token: "x", tags: [7] }],
    ])("naming %s for %j", async (field, body) => {
      const reply = await world.client.login(body);
      expectError(reply, 400);
      expect(reply.body.message).toContain(field);
    });

    it.each([
      ["aws_signed_url", 7],
      ["aws_signed_headers", 7],
      ["aws_signed_headers", { "x-cv-audience": { nested: true } }],
      ["aws_signed_method", 7],
      ["aws_signed_body", 7],
    ])("naming %s when it is %j", async (field, value) => {
      const reply = await world.client.login({ method_id, ...(await aws.credential(world)), [field]: value });
      expectError(reply, 400);
      expect(reply.body.message).toMatch(new RegExp(`^${field}`));
    });

    it("naming the route's own field when another type's is sent", async () => {
      const reply = await world.client.login({ method_id, oidc_token: "x" }, "gcp_iam");
      expectError(reply, 400);
      expect(reply.body.message).toContain("gcp_jwt");
    });
  });

  describe("401", () => {
    it("reads the same for every reason, which only the log gives", async () => {
      const { client } = world;
      const credential = await oidc.credential(world);
      const closed = await client.createConnection();
      const onClosed = await methodFor(world, oidc, {}, { app_connection_id: closed.id });
      await client.admin("PATCH", `/app-connections/${closed.id}`, { disabled: true });
      const cases = [
        ["unknown_method", { method_id: UNKNOWN_METHOD }],
        ["unknown_method", { client_id: "no-such-client" }],
        ["method_disabled", { method_id: (await methodFor(world, oidc, {}, { disabled: true })).id }],
        ["connection_disabled", { method_id: onClosed.id }],
        ["wrong_credential_type", { method_id: (await methodFor(world, gcp)).id }],
        [
          "subject_not_allowed",
          { method_id: (await methodFor(world, oidc, { allowed_subjects: ["x"] })).id },
        ],
        ["malformed_token", { method_id: (await methodFor(world, oidc)).id, oidc_token: "x" }],
      ];

      const appearances = new Set();
      for (const [reason, fields] of cases) {
        const reply = await client.login({ ...credential, ...fields });
        expectError(reply, 401);
        expect(await client.logEntry(reply)).toMatchObject({ outcome: "refused", reason });
        expect(reply.body.message).toMatch(/console/);
        appearances.add([reply.text.replaceAll(reply.body.request_id, ""), ...reply.headers.keys()].join());
      }
      expect([...appearances]).toHaveLength(1);
    });

    it("logs every rule that failed, with what was expected and presented", async () => {
      const method = await methodFor(world, oidc, { custom_claim_rules: { env: "prod" } });
      const credential = await oidc.credential(world, { subject: "job:billing", claims: { env: "dev" } });
      expect((await world.client.attempt(method, credential)).log.failed_checks).toMatchObject([
        { name: "allowed_subjects", ok: false, expected: "^job:ledger$", presented: "job:billing" },
        { name: "custom_claim_rules.env", ok: false, expected: "prod", presented: "dev" },
      ]);
    });

    it("never locks out a valid login", async () => {
      const method = await methodFor(world, oidc);
      await Promise.all(
        Array.from({ length: 50 }, () => world.client.login({ method_id: method.id, oidc_token: "x" })),
      );
      expect(await world.client.verdict(method, await oidc.credential(world))).toBe("200");
    });
  });

  describe("413", () => {
    it("starts one byte past 64 KiB", async () => {
      const body = await validBody();
      expect((await post({ body: body.padEnd(64 * KIB) })).status).toBe(200);
      expectError(await post({ body: body.padEnd(64 * KIB + 1) }), 413);
    });

    it("holds for a chunked body", async () => {
      expectError(await post(inChunks((await validBody()).padEnd(65 * KIB))), 413);
    });
  });
}
