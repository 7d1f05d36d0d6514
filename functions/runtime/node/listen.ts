import type { Server } from "node:http";
import type { AddressInfo } from "node:net";
import { SettingError } from "../../../shared/util/errors.ts";

/** Longer than a login's upstream calls can take. */
export const DRAIN_MS = 15_000;

/** Returns the port, which the system chooses when it is 0. */
export function listen(server: Server, host: string, port: number): Promise<number> {
  return new Promise((resolve, reject) => {
    server.once("error", ({ code }: NodeJS.ErrnoException) => {
      const cause = code === "EADDRINUSE" ? "the port is in use" : code;
      reject(
        new SettingError(`Cannot listen on ${host} port ${port}: ${cause}. Choose another host or port.`),
      );
    });
    server.listen(port, host, () => resolve((server.address() as AddressInfo).port));
  });
}

/** Takes no new connections, lets running requests finish, and then closes the rest. */
export async function drain(server: Server): Promise<void> {
  const closeIdle = setInterval(() => server.closeIdleConnections(), 50);
  const closeAll = setTimeout(() => server.closeAllConnections(), DRAIN_MS);
  await new Promise((resolve) => server.close(resolve));
  clearInterval(closeIdle);
  clearTimeout(closeAll);
}

export function urlOf(scheme: "http" | "https", host: string, port: number): string {
  const reachable = host === "0.0.0.0" || host === "::" ? "127.0.0.1" : host;
  return new URL(`${scheme}://${reachable.includes(":") ? `[${reachable}]` : reachable}:${port}`).origin;
}
