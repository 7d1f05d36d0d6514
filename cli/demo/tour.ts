import { createRemoteJWKSet, customFetch, type JWTPayload, jwtVerify } from "jose";
import { socketFetch } from "../../outbound/fetch.ts";
import type { Check } from "../../shared/policy/checks.ts";
import type { LogEntry } from "../../shared/util/log.ts";
import type { StandIns } from "./stand-ins/all.ts";
import { admittedWorkloads, podIn, type Workload } from "./workloads.ts";

/** All is on loopback, so no proxy. */
const fetch = socketFetch({});

interface Service {
  url: string;
  issuer: string;
  adminToken: string;
  logs: LogEntry[];
}

interface Connection {
  id: number;
  audience: string;
}

/** Logs in with each identity type, and shows one refusal. */
export async function tour(service: Service, standIns: StandIns): Promise<void> {
  console.log(`Tokenferry is running at ${service.url}.`);
  console.log("The six providers are stand-ins on this machine. Their keys and signatures are real.");

  const connection = await create<Connection>(service, "app-connections", {
    name: "ledger",
    audience: "https://ledger.example.com",
    scopes: ["ledger:read"],
  });
  const verify = await tokenVerifier(service, connection);

  console.log("\nEach workload logs in, and its token is verified against the published JWKS:\n");
  let lastClaims: JWTPayload = {};
  for (const workload of await admittedWorkloads(standIns, service.issuer)) {
    const reply = await logIn(
      service,
      await createMethod(service, connection, workload.type, workload),
      workload,
    );
    const { cv_jwt } = await readJson<{ cv_jwt: string }>(reply, `The ${workload.type} login`);
    lastClaims = await verify(cv_jwt);
    console.log(`  ✓ ${workload.type.padEnd(13)} ${lastClaims.sub}`);
  }
  const { aud, scope, iat = 0, exp = 0 } = lastClaims;
  console.log(
    "\nThose are the tokens' subjects. Each starts with the id of the method that admitted the workload.",
  );
  console.log(`Each token is for ${aud}, has the scope ${scope} and lasts ${(exp - iat) / 60} minutes.`);

  await showRefusal(service, connection, await podIn("billing", standIns, service.issuer));
  console.log(
    "\nNext, log in yourself with docs/tutorial.md, which starts from: tokenferry demo --keep-running",
  );
}

async function showRefusal(service: Service, connection: Connection, stranger: Workload): Promise<void> {
  const reply = await logIn(
    service,
    await createMethod(service, connection, "ledger-only", stranger),
    stranger,
  );
  if (reply.status !== 401) throw new Error(`A login that breaks a rule got ${reply.status}, not 401.`);
  const { error, request_id } = (await reply.json()) as { error: string; request_id: string };
  const entry = service.logs.find((candidate) => candidate.request_id === request_id);
  if (!entry) throw new Error(`The log has no entry for request ${request_id}.`);

  console.log("\nA pod from another namespace tries too:\n");
  console.log(`  ✗ ${stranger.type.padEnd(13)} 401 ${error}, request ${request_id}`);
  console.log("\nThe caller is not told why. The admin finds the reason in the log, by that request id:\n");
  for (const { expected, presented } of entry.failed_checks as Check[]) {
    console.log(`  ${entry.reason}: expected ${expected}, presented ${presented}`);
  }
}

/** Checks tokens as an API would, knowing only the issuer's URL and its own audience. */
async function tokenVerifier(
  { issuer }: Service,
  { audience }: Connection,
): Promise<(token: string) => Promise<JWTPayload>> {
  const discovery = await fetch(`${issuer}/.well-known/openid-configuration`, {});
  const { jwks_uri } = await readJson<{ jwks_uri: string }>(discovery, "Discovery");
  const keys = createRemoteJWKSet(new URL(jwks_uri), { [customFetch]: fetch });
  return async (token) => (await jwtVerify(token, keys, { issuer, audience, typ: "at+jwt" })).payload;
}

async function createMethod(
  service: Service,
  connection: Connection,
  name: string,
  { type, config }: Workload,
): Promise<number> {
  const method = { name, type, app_connection_id: connection.id, config };
  return (await create<{ id: number }>(service, "methods", method)).id;
}

async function create<Created>(service: Service, collection: string, record: object): Promise<Created> {
  const reply = await fetch(`${service.url}/workload-identity/${collection}`, {
    method: "POST",
    headers: { Authorization: `Bearer ${service.adminToken}`, "Content-Type": "application/json" },
    body: JSON.stringify(record),
  });
  return readJson<Created>(reply, `Saving to ${collection}`);
}

function logIn(service: Service, methodId: number, { credential }: Workload): Promise<Response> {
  return fetch(`${service.url}/workload-identity/login`, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ method_id: methodId, ...credential }),
  });
}

async function readJson<Body>(reply: Response, step: string): Promise<Body> {
  if (!reply.ok) throw new Error(`${step} got ${reply.status}: ${await reply.text()}`);
  return (await reply.json()) as Body;
}
