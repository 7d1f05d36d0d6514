// The build puts these in place of the global Headers, Request and Response in the login functions.
// Node loads its own on first use, with the whole of undici, which is a fifth of a cold start.
// They have only what Hono, aws4fetch and our routes use there, and a test holds that against Node's own.

type Header = [name: string, value: string];
type HeadersInit = Record<string, string> | Iterable<Header>;

const HTTP_TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

function headerName(name: string): string {
  if (!HTTP_TOKEN.test(name)) throw new TypeError("A header's name must be an HTTP token.");
  return name.toLowerCase();
}

function headerValue(value: string): string {
  const trimmed = /[^\t\n\r ](.*[^\t\n\r ])?/s.exec(value)?.[0] ?? "";
  if (/[\0\r\n\u0100-\uffff]/.test(trimmed)) throw new TypeError("A header must be one line of bytes.");
  return trimmed;
}

class LightHeaders {
  readonly #values = new Map<string, string[]>();

  constructor(init: HeadersInit = {}) {
    for (const [name, value] of Symbol.iterator in init ? init : Object.entries(init))
      this.append(name, value);
  }

  append(name: string, value: string): void {
    const key = headerName(name);
    this.#values.set(key, [...(this.#values.get(key) ?? []), headerValue(value)]);
  }

  set(name: string, value: string): void {
    this.#values.set(headerName(name), [headerValue(value)]);
  }

  has(name: string): boolean {
    return this.#values.has(headerName(name));
  }

  delete(name: string): void {
    this.#values.delete(headerName(name));
  }

  get(name: string): string | null {
    const key = headerName(name);
    return this.#values.get(key)?.join(key === "cookie" ? "; " : ", ") ?? null;
  }

  getSetCookie(): string[] {
    return [...(this.#values.get("set-cookie") ?? [])];
  }

  *entries(): Generator<Header> {
    for (const name of [...this.#values.keys()].sort()) {
      for (const value of name === "set-cookie" ? this.getSetCookie() : [this.get(name) ?? ""])
        yield [name, value];
    }
  }

  *keys(): Generator<string> {
    for (const [name] of this) yield name;
  }

  forEach(visit: (value: string, name: string) => void): void {
    for (const [name, value] of this) visit(value, name);
  }

  [Symbol.iterator](): Generator<Header> {
    return this.entries();
  }
}

interface MessageInit {
  headers?: HeadersInit;
}

/**
 * Unlike Node's, `body` stays what it was given, and can be read again.
 * A stream can be read through it, and bytes or text through `arrayBuffer`.
 */
class Message {
  readonly body: unknown;
  readonly headers: LightHeaders;

  constructor(body: unknown, { headers }: MessageInit) {
    this.body = body ?? null;
    this.headers = new LightHeaders(headers);
    if (typeof body === "string" && !this.headers.has("content-type"))
      this.headers.set("content-type", "text/plain;charset=UTF-8");
  }

  async arrayBuffer(): Promise<ArrayBuffer> {
    return new Uint8Array(Buffer.from((this.body ?? "") as string)).buffer;
  }
}

class LightRequest extends Message {
  readonly url: string;
  readonly method: string;

  constructor(url: string, init: MessageInit & { method: string; body?: Uint8Array }) {
    super(init.body, init);
    const { href, username, password } = new URL(url);
    const { method } = init;
    if (username || password) throw new TypeError("A request's URL must hold no credentials.");
    if (!HTTP_TOKEN.test(method) || /^(CONNECT|TRACE|TRACK)$/i.test(method))
      throw new TypeError("fetch has no such method.");
    if (this.body !== null && /^(GET|HEAD)$/i.test(method)) throw new TypeError("This method takes no body.");
    this.url = href;
    this.method = /^(DELETE|GET|HEAD|OPTIONS|POST|PUT)$/i.test(method) ? method.toUpperCase() : method;
  }
}

class LightResponse extends Message {
  readonly url = "";
  readonly status: number;

  constructor(body: unknown, init: MessageInit & { status?: number } = {}) {
    super(body, init);
    this.status = init.status ?? 200;
    if (this.status < 200 || this.status > 599) throw new RangeError("A status must be from 200 to 599.");
    if (this.body !== null && [204, 205, 304].includes(this.status))
      throw new TypeError("This status takes no body.");
  }

  static json(data: unknown, init: MessageInit & { status?: number } = {}): LightResponse {
    const response = new LightResponse(JSON.stringify(data), init);
    if (!new LightHeaders(init.headers).has("content-type"))
      response.headers.set("content-type", "application/json");
    return response;
  }
}

export { LightHeaders as Headers, LightRequest as Request, LightResponse as Response };
