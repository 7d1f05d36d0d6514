import { once } from "node:events";
import { connect } from "node:net";
import { connect as connectTls } from "node:tls";

// HTTP over a bare socket, for what fetch will not do: hold a request open, or send thousands at once.

export function requestText(method: string, path: string, headers = {}, body = "") {
  const lines = Object.entries({ host: "a", ...headers }).map((pair) => `${pair.join(": ")}\r\n`);
  return `${method} ${path} HTTP/1.1\r\n${lines.join("")}\r\n${body}`;
}

export function wholeRequest(method: string, path: string, headers = {}, body = "") {
  return requestText(method, path, { "content-length": Buffer.byteLength(body), ...headers }, body);
}

/**
 * Connects, and sends `text`. `replied` gives the first reply, or the status "cut" when the connection closes first.
 * Until then `status` is undefined. An https server's certificate must be from `ca`.
 */
export async function openConnection({ url, ca = undefined }, text = "") {
  const address = { host: "127.0.0.1", port: Number(new URL(url).port) };
  const socket = ca ? connectTls({ ...address, ca }) : connect(address);
  const connection = { socket, status: undefined, isClosed: false };
  let received = "";
  connection.replied = new Promise((resolve) => {
    socket.on("error", () => undefined);
    socket.once("close", () => {
      connection.isClosed = true;
      resolve({ status: "cut" });
    });
    socket.setEncoding("latin1").on("data", (data) => {
      received += data;
      const end = received.indexOf("\r\n\r\n");
      if (end === -1) return;
      const [first, ...lines] = received.slice(0, end).split("\r\n");
      const headers = new Headers(lines.map((line) => line.split(/: (.*)/, 2)));
      const text = received.slice(end + 4);
      if (text.length >= Number(headers.get("content-length")))
        resolve({ status: Number(first.split(" ")[1]), headers, text });
    });
  });
  connection.replied.then(({ status }) => {
    connection.status = status;
  });
  await Promise.race([
    once(socket, ca ? "secureConnect" : "connect").catch(() => undefined),
    connection.replied,
  ]);
  socket.write(text);
  return connection;
}
