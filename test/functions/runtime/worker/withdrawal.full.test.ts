import { decodeProtectedHeader } from "jose";
import { expect, it } from "vitest";
import { startOidcIssuer } from "../../../../cli/demo/stand-ins/oidc.ts";
import { createKv } from "../../../support/kv.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import { clientWith, postForm, privilegedWorkload } from "../../../support/oauth.ts";
import { startWorker, untilReadsKv } from "../../../support/worker.ts";

it("a withdrawn key's token is of no use at once, on an isolate whose KV lags", async () => {
  const kv = createKv();
  const worker = await forThisTest(startWorker({ instances: 2, kv }));
  const world = { ...worker, oidc: await forThisTest(startOidcIssuer()), target: worker };
  const { token } = await privilegedWorkload(world, ["tokenferry:admin", "tokenferry:introspect"]);
  const other = clientWith({ target: worker.instances[1] }, token);
  const introspect = () =>
    postForm(other, "/oauth/introspect", { token }, { authorization: `Bearer ${token}` });
  await untilReadsKv(other, kv);
  expect((await introspect()).body.active).toBe(true);

  kv.lags = true;
  const { kid } = decodeProtectedHeader(token);
  expect((await worker.client.admin("POST", `/keys/${kid}/withdraw`)).body.state).toBe("withdrawn");
  expect((await other.send("/.well-known/jwks.json")).text).toContain(kid);
  expect((await introspect()).status).toBe(401);
  expect((await other.admin("POST", "/admins", { name: "forged", role: "admin" })).status).toBe(401);
});
