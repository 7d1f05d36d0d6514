import { access } from "node:fs/promises";
import { isIP } from "node:net";
import type { MethodDefinition, ServiceError } from "@grpc/grpc-js";
import { sleep } from "../../shared/util/async.ts";
import { TIMEOUT_MS } from "../call.ts";
import { LoginError, misconfigured, noCredential } from "../errors.ts";
import { loadGrpc, textField } from "../grpc.ts";

const NAME = "The SPIFFE Workload API";

export type Endpoint = { kind: "unix" | "npipe" | "ipv4" | "ipv6"; address: string };

export interface SvidRequest {
  audience: string[];
  spiffeId: string | undefined;
}

export interface Svid {
  spiffeId: string;
  svid: string;
  hint: string;
}

/** The one call that we need of SPIFFE's workloadapi.proto, which has no package. */
const PROTOCOL = {
  nested: {
    Request: { fields: { audience: { ...textField(1), rule: "repeated" }, spiffeId: textField(2) } },
    Svid: { fields: { spiffeId: textField(1), svid: textField(2), hint: textField(3) } },
    Reply: { fields: { svids: { id: 1, type: "Svid", rule: "repeated" } } },
    SpiffeWorkloadAPI: {
      methods: { FetchJWTSVID: { requestType: "Request", responseType: "Reply", comment: "" } },
    },
  },
};
type Service = { FetchJWTSVID: MethodDefinition<SvidRequest, { svids: Svid[] }> };

/** A new workload is denied until the agent has its entry, and SPIRE's agent fetches entries every 5 s. */
const PAUSES_WHILE_DENIED_MS = [250, 750, 2000, 2500];
const PASSING_STATUSES = ["CANCELLED", "RESOURCE_EXHAUSTED", "ABORTED", "INTERNAL", "UNKNOWN"];

export function readEndpoint(text: string): Endpoint {
  const pipe = /^npipe:(.+)$/.exec(text)?.[1];
  if (pipe) return { kind: "npipe", address: pipe };
  const path = text.replace(/^unix:(\/\/)?/, "");
  if (path.startsWith("/")) return { kind: "unix", address: path };
  // An address, and never a name: nothing else says who answers there.
  const [, address = "", v4 = "", v6 = "", port] =
    /^tcp:\/\/((?:([\d.]+)|\[(.+)\]):(\d{1,5}))$/.exec(text) ?? [];
  if (isIP(v4 || v6) === (v4 ? 4 : 6) && Number(port) < 65_536)
    return { kind: v4 ? "ipv4" : "ipv6", address };
  throw misconfigured(
    "SPIFFE_ENDPOINT_SOCKET must be unix:///<path>, tcp://<IP address>:<port> or npipe:<name>.",
  );
}

/** One JWT-SVID for each of the workload's identities, or none if the agent keeps denying that it has one. */
export async function fetchSvids(
  endpoint: Endpoint,
  request: SvidRequest,
  timeoutMs = TIMEOUT_MS,
): Promise<Svid[]> {
  if (endpoint.kind === "unix")
    await access(endpoint.address).catch(({ code }: NodeJS.ErrnoException) => {
      throw new LoginError(
        "unavailable",
        `${NAME} has no socket at ${endpoint.address} (${code}). Is the agent running?`,
      );
    });
  let svids = await callOnce(endpoint, request, timeoutMs);
  for (const pause of PAUSES_WHILE_DENIED_MS) {
    if (svids) break;
    await sleep(pause);
    svids = await callOnce(endpoint, request, timeoutMs);
  }
  return svids ?? [];
}

/** Undefined for a denial. */
async function callOnce(
  endpoint: Endpoint,
  request: SvidRequest,
  timeoutMs: number,
): Promise<Svid[] | undefined> {
  const { grpc, service } = await loadGrpc<Service>(PROTOCOL, "SpiffeWorkloadAPI");
  const { path, requestSerialize, responseDeserialize } = service.FetchJWTSVID;
  const metadata = new grpc.Metadata();
  metadata.set("workload.spiffe.io", "true");
  const client = new grpc.Client(targetOf(endpoint), grpc.credentials.createInsecure(), {
    // The agent identifies whoever connects, which must not be a proxy.
    "grpc.enable_http_proxy": 0,
    // So that closing the client ends its connection.
    "grpc.use_local_subchannel_pool": 1,
    "grpc.enable_channelz": 0,
    "grpc.max_receive_message_length": 1024 * 1024,
    "grpc.primary_user_agent": "tokenferry",
  });

  try {
    return await new Promise((resolve, reject) => {
      const options = { deadline: Date.now() + timeoutMs };
      client.makeUnaryRequest(
        path,
        requestSerialize,
        responseDeserialize,
        request,
        metadata,
        options,
        (error, reply) => (error ? reject(error) : resolve(reply?.svids ?? [])),
      );
    });
  } catch (error) {
    // The status alone: the agent's words could quote anything.
    const status = grpc.status[(error as ServiceError).code] ?? "UNKNOWN";
    if (status === "PERMISSION_DENIED") return undefined;
    throw failureOf(status, `${NAME} (${endpoint.address})`, timeoutMs);
  } finally {
    client.close();
  }
}

function targetOf({ kind, address }: Endpoint): string {
  if (kind === "npipe") return `unix:\\\\.\\pipe\\${address.replace(/^\\/, "")}`;
  return kind === "unix" ? `unix://${address}` : `${kind}:${address}`;
}

function failureOf(status: string, place: string, timeoutMs: number): LoginError {
  if (status === "DEADLINE_EXCEEDED")
    return new LoginError("unavailable", `${place} did not answer within ${timeoutMs / 1000} s.`);
  if (status === "UNAVAILABLE")
    return new LoginError(
      "unavailable",
      `${place} is unavailable. Is the agent ready, and may this user open its socket?`,
    );
  if (PASSING_STATUSES.includes(status)) return new LoginError("unavailable", `${place} failed (${status}).`);
  if (status === "INVALID_ARGUMENT")
    return misconfigured(`${place} did not accept the request. Check the audience and TOKENFERRY_SPIFFE_ID.`);
  return noCredential(`${place} gives no JWT-SVIDs (${status}).`);
}
