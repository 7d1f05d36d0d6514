import { createHash } from "node:crypto";
import { createServer, type Server } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { Socket } from "node:net";
import { TLSSocket } from "node:tls";
import { SettingError } from "../../../shared/util/errors.ts";

/** PEM texts. */
export interface TlsOptions {
  cert: string;
  key: string;
  /** Client certificates from this CA bind tokens. None is demanded, so that the JWKS and the console stay reachable. */
  clientCa?: string | undefined;
}

const OPTIONS = {
  requestTimeout: 30_000,
  headersTimeout: 10_000,
  connectionsCheckingInterval: 2000,
  // Longer than a load balancer's idle time, or it would send requests into closed connections.
  keepAliveTimeout: 65_000,
  // What Node buffers of a body that nobody reads yet. In chunks of one byte, each byte is an object.
  highWaterMark: 16 * 1024,
};

export function createHttpServer(tls: TlsOptions | undefined): Server {
  if (!tls) return createServer(OPTIONS);
  const { cert, key, clientCa: ca } = tls;
  try {
    return (
      createTlsServer({
        ...OPTIONS,
        cert,
        key,
        ca,
        requestCert: ca !== undefined,
        rejectUnauthorized: false,
        handshakeTimeout: 10_000,
      })
        // A renegotiation could swap in a certificate that `authorized` says nothing about.
        .on("secureConnection", (socket) => socket.disableRenegotiation())
    );
  } catch (error) {
    throw new SettingError(
      `--tls-cert and --tls-key must be a PEM certificate and its unencrypted key (${(error as NodeJS.ErrnoException).code}).`,
    );
  }
}

/** A certificate that the client CA did not issue counts as none. */
export function thumbprintOf(socket: Socket): string | undefined {
  const der =
    socket instanceof TLSSocket && socket.authorized ? socket.getPeerX509Certificate()?.raw : undefined;
  return der && createHash("sha256").update(der).digest("base64url");
}
