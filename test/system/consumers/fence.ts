import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { onTestFinished } from "vitest";
import { serve } from "../../support/client-world.ts";

/**
 * A proxy on loopback that leads each of `hosts` to its stand-in, and refuses every other name and address.
 * So an unmodified program can use its cloud's real host names, and reach nothing real. Returns its variables.
 */
export async function startFence(ca, hosts = {}) {
  const ports = new Map<string, number>();
  for (const [value, handler] of Object.entries(hosts)) {
    const { url } = await serve(handler, await ca.issueServerCertificate({ type: "dns", value }));
    ports.set(`${value}:443`, Number(new URL(url).port));
  }
  const proxy = createServer((_request, response) => response.writeHead(403).end());
  proxy.on("connect", ({ url }, client) => {
    client.on("error", () => client.destroy());
    if (!ports.has(url)) return client.end("HTTP/1.1 403 Forbidden\r\n\r\n");
    const standIn = connect(ports.get(url), "127.0.0.1").on("error", () => client.destroy());
    client.write("HTTP/1.1 200 OK\r\n\r\n");
    return client.pipe(standIn).pipe(client);
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void proxy.close());
  const url = `http://127.0.0.1:${proxy.address().port}`;
  return { http_proxy: url, https_proxy: url, no_proxy: "127.0.0.1" };
}
