import { describeFailure } from "../../outbound/failure.ts";
import { type Fetch, proxyAwareFetch } from "../../outbound/fetch.ts";
import type { Page } from "../../shared/admin/changes/paging.ts";
import { addressKind } from "../../shared/net/address.ts";
import { type JsonObject, parseTrustedObject } from "../../shared/util/json.ts";
import { withoutTrailingSlash } from "../../shared/util/text.ts";
import { CommandError, EXIT, usageError } from "../command.ts";
import { type Slot, slotFor } from "../disk-cache.ts";

export const API_FLAGS = { url: { type: "string" }, json: { type: "boolean" } } as const;

export const API_HELP = `  --url URL   The service (default TOKENFERRY_URL)
  --json      Print JSON, for scripts

The admin token comes from TOKENFERRY_ADMIN_TOKEN, or else from tokenferry login.`;

/** The service answered, and said no. */
export class ApiError extends CommandError {
  readonly status: number;
  /** The service's own words, which start with the field's path when they are about one. */
  readonly problem: string;
  /** Empty unless the reply was a JSON object. */
  readonly body: JsonObject;

  constructor(status: number, body: JsonObject) {
    const { message, request_id } = body;
    const problem =
      typeof message === "string" ? message : `The service answered ${status}. Is the URL Tokenferry's?`;
    const isOutage = status === 429 || status >= 500;
    super(
      isOutage && request_id ? `${problem} (request ${request_id})` : problem,
      isOutage ? EXIT.unavailable : status === 401 || status === 403 ? EXIT.refused : EXIT.failure,
    );
    this.status = status;
    this.problem = problem;
    this.body = body;
  }
}

interface ApiReply<Body> {
  body: Body;
  /** Under dual control: the change has not been made, and `body` is the approval that it waits for. */
  isHeld: boolean;
}

export type Query = Record<string, string | number | undefined>;

export interface AdminClient {
  url: string;
  /** `path` starts behind /workload-identity. Throws an ApiError unless the reply is a success. */
  call<Body = JsonObject>(
    method: string,
    path: string,
    body?: unknown,
    headers?: Record<string, string>,
  ): Promise<ApiReply<Body>>;
  get<Body = JsonObject>(path: string, query?: Query): Promise<Body>;
  pages<Reply extends Page<unknown>>(path: string, query?: Query): AsyncGenerator<Reply>;
  /** Every item, over as many pages as it takes. */
  each<Item = JsonObject>(path: string, query?: Query): AsyncGenerator<Item>;
  all<Item = JsonObject>(path: string, query?: Query): Promise<Item[]>;
}

export const HTTP_METHOD_OF = { create: "POST", update: "PATCH", delete: "DELETE" } as const;

/** The header with which a change applies only to that version of its record, if one is given. */
export function ifMatch(version: number | string | undefined): Record<string, string> {
  return version ? { "if-match": `"${version}"` } : {};
}

/** Where `tokenferry login` keeps its token. It is sent to that one URL alone. */
export function loginSlot(url: string): Promise<Slot<string> | undefined> {
  return slotFor(["admin login", url]);
}

function noToken(): never {
  throw usageError(
    "Set TOKENFERRY_ADMIN_TOKEN to an admin token, with no other text, or run tokenferry login. If the token is lost, see docs/administer/lost-access.md.",
  );
}

/** The variable's token, or else the one that `tokenferry login` has kept for this URL. */
export async function findToken(url: string): Promise<string | undefined> {
  const token = process.env.TOKENFERRY_ADMIN_TOKEN?.trim() || (await (await loginSlot(url))?.read());
  return token === undefined || (typeof token === "string" && /^[!-~]+$/.test(token)) ? token : noToken();
}

export function adminClient(urlFlag: string | undefined, givenToken?: string, fetch?: Fetch): AdminClient {
  const url = serviceUrl(urlFlag);
  let token = givenToken;

  const client: AdminClient = {
    url,
    async call<Body>(
      method: string,
      path: string,
      body?: unknown,
      headers?: Record<string, string>,
    ): Promise<ApiReply<Body>> {
      token ??= (await findToken(url)) ?? noToken();
      const init = {
        method,
        headers: { authorization: `Bearer ${token}`, "content-type": "application/json", ...headers },
        body: body === undefined ? undefined : JSON.stringify(body),
      };
      const { status, text } = await send(`${url}/workload-identity${path}`, init, fetch);
      const reply = status === 204 ? {} : parseTrustedObject(text);
      if (status >= 300 || !reply) throw new ApiError(status, reply ?? {});
      return { body: reply as Body, isHeld: status === 202 };
    },
    async get<Body>(path: string, query: Query = {}): Promise<Body> {
      const given = Object.entries(query).flatMap(([name, value]) =>
        value === undefined ? [] : [[name, String(value)]],
      );
      return (
        await client.call<Body>("GET", given.length > 0 ? `${path}?${new URLSearchParams(given)}` : path)
      ).body;
    },
    async *pages<Reply extends Page<unknown>>(path: string, query: Query = {}): AsyncGenerator<Reply> {
      let cursor: string | undefined;
      do {
        const page = await client.get<Reply>(path, { ...query, cursor });
        yield page;
        cursor = page.next_cursor ?? undefined;
      } while (cursor);
    },
    async *each<Item>(path: string, query?: Query): AsyncGenerator<Item> {
      for await (const { items } of client.pages<Page<Item>>(path, query)) yield* items;
    },
    async all<Item>(path: string, query?: Query): Promise<Item[]> {
      const items: Item[] = [];
      for await (const item of client.each<Item>(path, query)) items.push(item);
      return items;
    },
  };
  return client;
}

/** As many as `--limit` says. No further page is asked for. */
export async function* upTo<Item>(
  limit: string | undefined,
  fallback: number,
  items: AsyncIterable<Item>,
): AsyncGenerator<Item> {
  if (limit !== undefined && !/^[1-9]\d*$/.test(limit))
    throw usageError("--limit must be a positive whole number.");
  let left = Number(limit ?? fallback);
  for await (const item of items) {
    yield item;
    if (--left === 0) return;
  }
}

/** As the admin commands spell it, which is what a login is kept under. */
export function serviceUrl(given: string | undefined): string {
  const text = (given ?? process.env.TOKENFERRY_URL)?.trim() ?? "";
  if (!/^https?:\/\//.test(text) || !URL.canParse(text))
    throw usageError("Set TOKENFERRY_URL, or pass --url, to the service's URL: https://id.example.com");
  const { protocol, hostname, username, password } = new URL(text);
  if (username || password) throw usageError("The service's URL must not hold a user name or password.");
  if (protocol === "http:" && addressKind(hostname) === "public")
    throw usageError("The service's URL must use https: the admin token would travel in the clear.");
  return withoutTrailingSlash(text);
}

const usualFetch = proxyAwareFetch(process.env);

export async function send(
  url: string,
  init: RequestInit,
  fetch: Fetch = usualFetch,
): Promise<{ status: number; text: string }> {
  try {
    // Not followed: a redirect would carry the token elsewhere.
    const response = await fetch(url, { ...init, redirect: "manual", signal: AbortSignal.timeout(40_000) });
    return { status: response.status, text: await response.text() };
  } catch (error) {
    throw new CommandError(`${new URL(url).origin} ${describeFailure(error).message}.`, EXIT.unavailable);
  }
}
