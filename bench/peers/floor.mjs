// The floor: it verifies one signature and makes one, with node:crypto, and checks and logs nothing else.
import { createPrivateKey, createPublicKey, randomUUID, sign, verify } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
// The same quick way of signing that Tokenferry uses.
import { ecdsaDerToJws } from "../../dist/node/shared/signing/ecdsa-signature.js";

const { clientJwk, signingJwk } = JSON.parse(readFileSync(process.argv[2], "utf8"));
const clientKey = createPublicKey({ key: clientJwk, format: "jwk" });
const signingKey = createPrivateKey({ key: signingJwk, format: "jwk" });
const encode = (json) => Buffer.from(JSON.stringify(json)).toString("base64url");
const HEADER = encode({ alg: "ES256", typ: "at+jwt" });

function verifyWithNode(token, then) {
  const [header, payload, signature] = token.split(".");
  const isSigned = verify(
    "sha256",
    Buffer.from(`${header}.${payload}`),
    clientKey,
    Buffer.from(signature, "base64url"),
  );
  then(isSigned ? Buffer.from(payload, "base64url") : undefined);
}

/** With the argument `jose`: what any verifier that runs on Workers too must pay for WebCrypto. */
async function joseVerifier() {
  const { compactVerify, importJWK } = await import("jose");
  const key = await importJWK(clientJwk);
  return (token, then) =>
    compactVerify(token, key).then(
      ({ payload }) => then(Buffer.from(payload)),
      () => then(undefined),
    );
}

const verifyToken = process.argv[3] === "jose" ? await joseVerifier() : verifyWithNode;

function issue(payload) {
  const { sub } = JSON.parse(payload);
  const iat = Math.floor(Date.now() / 1000);
  const signed = `${HEADER}.${encode({ sub, iat, exp: iat + 3600, jti: randomUUID() })}`;
  return JSON.stringify({
    cv_jwt: `${signed}.${Buffer.from(ecdsaDerToJws(sign("sha256", Buffer.from(signed), signingKey))).toString("base64url")}`,
  });
}

const server = createServer((request, response) => {
  const chunks = [];
  request.on("data", (chunk) => chunks.push(chunk));
  request.on("end", () => {
    verifyToken(JSON.parse(Buffer.concat(chunks)).oidc_token, (payload) => {
      response.statusCode = payload ? 200 : 401;
      response.setHeader("content-type", "application/json").end(payload && issue(payload));
    });
  });
});
server.listen(0, "127.0.0.1", () => console.error(`listening on http://127.0.0.1:${server.address().port}`));
