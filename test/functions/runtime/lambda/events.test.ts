import { X509Certificate } from "node:crypto";
import { expect, it } from "vitest";
import { handlerFor } from "../../../../functions/runtime/lambda/adapter.ts";
import { createCa } from "../../../support/certificates.ts";

const eventWith = (fields = {}, context = {}) => ({
  version: "2.0",
  rawPath: "/path",
  requestContext: { domainName: "id.example.com", http: { method: "POST" }, ...context },
  ...fields,
});

/** What the app is handed for an event. */
async function seenFor(event) {
  const seen = {};
  const fetch = (request, transport) => {
    Object.assign(seen, { request, transport });
    return new Response();
  };
  await handlerFor({ fetch })(event);
  return seen;
}

const resultFor = (response: Response, event = eventWith()) => handlerFor({ fetch: () => response })(event);

it("keeps the path and query as they were sent, on the gateway's hostname", async () => {
  const fields = { rawPath: "//a%2Fb", rawQueryString: "q=1%2C2&q=3", headers: { host: "other.example" } };
  expect((await seenFor(eventWith(fields))).request.url).toBe("https://id.example.com//a%2Fb?q=1%2C2&q=3");
});

it.each([
  [{ body: "é", isBase64Encoded: false }, [0xc3, 0xa9]],
  [{ body: "/wA=", isBase64Encoded: true }, [0xff, 0x00]],
  [{}, []],
])("reads the body of %j, and gives its true length", async (fields, bytes) => {
  const { request } = await seenFor(eventWith({ ...fields, headers: { "content-length": "99" } }));
  expect([...(await request.bytes())]).toEqual(bytes);
  expect(request.headers.get("content-length")).toBe(String(bytes.length));
});

it("serves a GET that has a body, and a header outside Latin-1", async () => {
  const event = eventWith({ body: "x", headers: { "user-agent": "日本" } }, { http: { method: "GET" } });
  const { request } = await seenFor(event);
  expect(Buffer.from(request.headers.get("user-agent"), "latin1").toString()).toBe("日本");
});

it("answers 400 to a method that fetch cannot express", async () => {
  const result = await resultFor(new Response(), eventWith({}, { http: { method: "TRACE" } }));
  expect([result.statusCode, JSON.parse(result.body).error]).toEqual([400, "invalid_request"]);
});

it("passes cookies both ways, each on its own", async () => {
  const { request } = await seenFor(eventWith({ cookies: ["a=1", "b=2"] }));
  expect(request.headers.get("cookie")).toBe("a=1; b=2");

  const cookies = ["a=1; Expires=Wed, 21 Oct 2037 07:28:00 GMT", "b=2; HttpOnly"];
  const headers = cookies.map((cookie) => ["set-cookie", cookie]);
  const result = await resultFor(new Response(null, { status: 303, headers }));
  expect(result).toEqual({ statusCode: 303, headers: {}, cookies, body: "", isBase64Encoded: false });
});

it("sends text as text, and other bytes in base64", async () => {
  expect(await resultFor(new Response("é"))).toMatchObject({ body: "é", isBase64Encoded: false });
  expect(await resultFor(new Response(Uint8Array.of(0xff, 0)))).toMatchObject({
    body: "/wA=",
    isBase64Encoded: true,
  });
});

it("explains a reply that Lambda could not deliver, counting its escapes", async () => {
  const size = 4 * 1024 * 1024;
  expect((await resultFor(new Response("x".repeat(size)))).statusCode).toBe(200);
  expect((await resultFor(new Response('"'.repeat(size)))).statusCode).toBe(413);
});

it("takes a client certificate from the gateway's context, and from no header", async () => {
  const clientCertPem = (await (await createCa()).issueServerCertificate()).cert;
  const hex = new X509Certificate(clientCertPem).fingerprint256.replaceAll(":", "");
  const verified = eventWith({}, { authentication: { clientCert: { clientCertPem } } });
  expect((await seenFor(verified)).transport).toEqual({
    certificateThumbprint: Buffer.from(hex, "hex").toString("base64url"),
  });

  const headers = { "x-amzn-mtls-clientcert": encodeURIComponent(clientCertPem) };
  expect((await seenFor(eventWith({ headers }, { authentication: null }))).transport).toEqual({});
});

it("names the payload format when it gets another", async () => {
  await expect(resultFor(new Response(), { version: "1.0", path: "/" })).rejects.toThrow("format 2.0");
});
