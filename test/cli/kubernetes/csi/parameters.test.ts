import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { parse } from "yaml";
import { readParameters } from "../../../../cli/kubernetes/csi/parameters.ts";

const read = (parameters) => readParameters({ methodId: "101", ...parameters });

it("mounts the token alone by default, for any user to read", () => {
  expect(read({})).toEqual({ login: { methodId: 101 }, tokenFile: "token", secrets: [], mode: 0o644 });
});

it("reads the example on the page", () => {
  const [, example] = /^```yaml\n(.*?)^```/ms.exec(readFileSync("docs/log-in/pods/csi-reference.md", "utf8"));
  expect(readParameters(parse(example).parameters)).toMatchObject({
    tokenFile: "auth/token",
    secrets: [{ file: "db-password" }, { name: "ledger/tls", file: "tls/key.pem", field: "private_key" }],
  });
});

it.each([
  ["a block list", "- db\n- name: 007\n  file: keys/true\n  field: pem\n"],
  ["a flow list", "[db, {name: 007, file: keys/true, field: pem}]"],
  ["JSON", '["db", {"name": "007", "file": "keys/true", "field": "pem"}]'],
  [
    "CRLF, comments and an indent",
    "# ours\r\n  - db # main\r\n\r\n  - { name: '007', file: keys/true, field: pem }\r\n",
  ],
])("reads secrets from %s", (_, secrets) => {
  expect(read({ secrets }).secrets).toEqual([
    { name: "db", file: "db", field: "value" },
    { name: "007", file: "keys/true", field: "pem" },
  ]);
});

it.each(["", "\n", "# none yet\n", "[]"])("takes %j for no secrets", (secrets) => {
  expect(read({ secrets }).secrets).toEqual([]);
});

it.each(["url", "secretsUrl", "tokenferryURL", "audience", "secretsAudience", "vaultAddress", "caCert"])(
  "refuses the parameter %s, which only a flag may set",
  (name) => {
    expect(() => read({ [name]: "x" })).toThrow(`parameters.${name}: is not a field here.`);
  },
);

it.each([".", "..", " .. ", "../admin", "a/../b", "a/.", "..\\admin"])(
  "refuses the secret name %j",
  (name) => {
    expect(() => read({ secrets: JSON.stringify([{ name, file: "x" }]) })).toThrow(
      "secrets[0].name: must not be . or ..",
    );
  },
);

it.each(["/etc/passwd", "../x", "a/../x", "..data", "a/..b", ".", "./a", "a//b", "a/", "a\\b"])(
  "refuses the path %j",
  (path) => {
    expect(() => read({ tokenFile: path })).toThrow(/tokenFile: .* must be a relative path/);
    expect(() => read({ secrets: JSON.stringify([{ name: "db", file: path }]) })).toThrow(
      /secrets\[0\].file: .* must be a relative path/,
    );
  },
);

it.each(["0666", "0755", "04644", "420", "0", "rw"])("refuses the mode %s", (fileMode) => {
  expect(() => read({ fileMode })).toThrow("parameters.fileMode: must be an octal mode");
});

it.each([
  [{ clientID: "x" }, "parameters.clientID: is not a field here. Did you mean clientId?"],
  [{ scopes: "x" }, "Did you mean scope?"],
  [{ methodId: undefined }, "must have either clientId or methodId"],
  [{ clientId: crypto.randomUUID() }, "must have either clientId or methodId"],
  [{ methodId: undefined, clientId: "$CLIENT_ID" }, "parameters.clientId: must be a method's"],
  [{ scope: " , " }, "parameters.scope: must name a scope."],
  [
    { resource: "sts.amazonaws.com", secrets: "[db]" },
    /resource: cannot go with secrets.* a class of its own/,
  ],
  [{ mountToken: "false" }, "can be false only with secrets"],
  [{ mountToken: "false", secrets: "[db]", tokenFile: "t" }, "can be false only with secrets"],
  [{ tokenFile: "é".repeat(128) }, "is longer than 255 bytes"],
  [{ tokenFile: "a\0b" }, "no control or invisible characters"],
  [{ secrets: "db, mail" }, "parameters.secrets: must be a YAML list"],
  [{ secrets: "- db\n---\n- mail" }, "parameters.secrets: must be a YAML list"],
  [{ secrets: "- db\n- name: a\n  name: b" }, "parameters.secrets: line 3 is not plain YAML"],
  [{ secrets: "[&a db, *a]" }, "is not plain YAML"],
  [{ secrets: `${"[{ ".repeat(200)}a${" }]".repeat(200)}` }, "is not plain YAML"],
  [{ secrets: "- objectName: db" }, "secrets[0].objectName: is not a field here. Did you mean name?"],
  [{ secrets: "- \u201cdb\u201d" }, "has typographic quotes"],
  [{ secrets: '- ""' }, "secrets[0].name: must not be empty."],
  [{ secrets: '- "\\ud800"' }, "secrets[0].name: must be valid Unicode."],
  [{ secrets: "[db, db]" }, 'secrets[1].file: "db" clashes with secrets[0].file'],
  [{ secrets: "[token]" }, '"token" clashes with tokenFile'],
  [{ secrets: "[db/user, db]" }, "clashes with secrets[0].file"],
  [{ secrets: "[db, db/user]" }, "clashes with secrets[0].file"],
  [{ secrets: JSON.stringify([...Array(65).keys()]) }, "must have at most 64 entries"],
  [{ secrets: `[db] #${"x".repeat(16_384)}` }, "must be at most 16384 characters"],
])("says what is wrong with case %#", (parameters, message) => {
  expect(() => read(parameters)).toThrow(message);
});
