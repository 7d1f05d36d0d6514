import { describe, expect, it } from "vitest";
import { guardedLookup } from "../../../functions/runtime/node/fetch.ts";
import { addressKind, upstreamUrlProblem } from "../../../shared/net/address.ts";

// These tests only classify text: nothing here opens a socket.
describe("an upstream address", () => {
  it.each([
    ["169.254.10.1", "forbidden"],
    ["0xa9.0xfe.1.1", "forbidden"],
    ["[::ffff:169.254.1.1]", "forbidden"],
    ["[64:ff9b::a9fe:101]", "forbidden"],
    ["[fe80::1]", "forbidden"],
    ["[fd00:ec2::254]", "forbidden"],
    ["metadata.google.internal.", "forbidden"],
    ["0.0.0.0", "forbidden"],
    ["[::]", "forbidden"],
    ["2130706433", "loopback"],
    ["[::1]", "loopback"],
    ["[::ffff:127.0.0.1]", "loopback"],
    ["LOCALHOST.", "loopback"],
    ["a.localhost", "loopback"],
    ["10.1.2.3", "private"],
    ["172.31.0.1", "private"],
    ["100.64.0.1", "private"],
    ["[fd12::1]", "private"],
    ["kubernetes.default.svc", "private"],
    ["172.32.0.1", "public"],
    ["[2001:db8::1]", "public"],
    ["idp.example.com", "public"],
  ])("%s is %s", (host, kind) => {
    expect(addressKind(new URL(`https://${host}`).hostname)).toBe(kind);
  });

  it.each([
    ["http://idp.example.com", "must use https"],
    ["https://user:pw@idp.example.com", "user name"],
    ["idp.example.com", "full URL"],
    ["https:idp.example.com", "full URL"],
    ["https://10.0.0.1/keys", "private address"],
  ])("%s is refused even in a trial", (url, problem) => {
    expect(upstreamUrlProblem(url, { private: false, loopback: true })).toContain(problem);
  });
});

describe("a name, once resolved", () => {
  function resolveTo(addresses: string[], reach) {
    const answers = addresses.map((address) => ({ address, family: address.includes(":") ? 6 : 4 }));
    const lookup = guardedLookup(reach, (_name, _options, done) => done(null, answers));
    return new Promise((resolve) =>
      lookup("idp.example.com", { all: true }, (error, found) => resolve(error?.message ?? found.length)),
    );
  }

  it("is declined if any of its addresses is out of reach", async () => {
    const anyPrivate = { private: true, loopback: false };
    expect(await resolveTo(["192.0.2.1", "169.254.1.1"], anyPrivate)).toContain("link-local");
    expect(await resolveTo(["fe80::1%eth0"], anyPrivate)).toContain("link-local");
    expect(await resolveTo(["127.0.0.1"], anyPrivate)).toContain("loopback");
    expect(await resolveTo(["10.0.0.1"], { private: false, loopback: false })).toContain("private");
    expect(await resolveTo(["10.0.0.1", "192.0.2.1"], anyPrivate)).toBe(2);
  });
});
