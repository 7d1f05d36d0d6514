import type * as Grpc from "@grpc/grpc-js";
import type { fromJSON } from "@grpc/proto-loader";

export const textField = (id: number): { id: number; type: string } => ({ id, type: "string" });

/** The library, and one service of a protocol. Loaded on use, because few workloads need them. */
export async function loadGrpc<Service>(
  protocol: Parameters<typeof fromJSON>[0],
  serviceName: string,
): Promise<{ grpc: typeof Grpc; service: Service }> {
  const [grpc, loader] = await Promise.all([import("@grpc/grpc-js"), import("@grpc/proto-loader")]);
  return { grpc, service: loader.fromJSON(protocol, { defaults: true })[serviceName] as Service };
}
