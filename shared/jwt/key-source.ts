import type { Platform } from "../model/platform.ts";
import type { Reach } from "../net/address.ts";
import { callUpstream, type UpstreamCall, upstreamOutage } from "../net/upstream.ts";
import { Outage } from "../util/errors.ts";
import { isObject, type JsonObject, tryParseJson } from "../util/json.ts";
import { withoutTrailingSlash } from "../util/text.ts";
import { type KeySetFormat, MAX_KEYS, readKeySet, type TrustedKey } from "./key-set.ts";

export interface PastedKeys {
  keys: TrustedKey[];
  /** For the admin, when none of them signed a token. */
  advice?: string;
}

/** One trust configuration. Two methods share cached keys only when all of this is the same. */
export interface RemoteKeys {
  issuer: string;
  /** Undefined finds it by OIDC discovery at `issuer`. */
  url: string | undefined;
  format: KeySetFormat;
  caPem?: string | undefined;
  /** Sent to `origin` alone. */
  bearer?: { origin: string; sealed: string; open(): Promise<string> } | undefined;
}

export type KeySource = PastedKeys | RemoteKeys;

export interface KeySettings {
  jwks?: JsonObject | undefined;
  jwks_uri?: string | undefined;
}

/** The keys that the admin pasted or pointed at, and otherwise the provider's own. */
export function keySourceOf(
  { jwks, jwks_uri }: KeySettings,
  provider: Omit<RemoteKeys, "format">,
): KeySource {
  if (jwks) return { keys: readKeySet(jwks, "jwks") ?? [] };
  return { ...provider, url: jwks_uri ?? provider.url, format: "jwks" };
}

export interface FetchedKeys {
  keys: TrustedKey[];
  refreshAfterSeconds: number;
}

type Network = Pick<Platform, "fetch" | "allowLoopback">;

export async function fetchKeys(source: RemoteKeys, network: Network): Promise<FetchedKeys> {
  const url = source.url ?? (await discoverKeyUrl(source, network));
  // An admin may name any private address. An issuer may name only its own.
  const mayBePrivate = source.url !== undefined || new URL(url).origin === new URL(source.issuer).origin;
  const call = await prepareCall("The key URL", url, source, {
    private: mayBePrivate,
    loopback: network.allowLoopback,
  });
  const document = await getJson(call, network);

  const keys = readKeySet(document, source.format);
  if (!keys) throw upstreamOutage(call, 'did not send a key set: it has no "keys" list');
  if (keys.length > MAX_KEYS) throw upstreamOutage(call, `sent more than ${MAX_KEYS} keys`);
  return { keys, refreshAfterSeconds: source.format === "spiffe" ? refreshHint(document) : 600 };
}

function refreshHint({ spiffe_refresh_hint: hint }: JsonObject): number {
  return typeof hint === "number" && hint > 0 ? Math.max(1, Math.min(hint, 86_400)) : 300;
}

async function discoverKeyUrl(source: RemoteKeys, network: Network): Promise<string> {
  const url = `${withoutTrailingSlash(source.issuer)}/.well-known/openid-configuration`;
  const call = await prepareCall("The discovery URL", url, source, {
    private: true,
    loopback: network.allowLoopback,
  });
  const { issuer, jwks_uri } = await getJson(call, network);

  if (issuer !== source.issuer) {
    const bySlash =
      typeof issuer === "string" && withoutTrailingSlash(issuer) === withoutTrailingSlash(source.issuer);
    const fault = bySlash
      ? "an issuer that differs from the method's only by a trailing slash"
      : "another issuer";
    throw upstreamOutage(call, `names ${fault}. If the method's issuer is what the tokens say, set jwks_uri`);
  }
  if (typeof jwks_uri !== "string" || !URL.canParse(jwks_uri))
    throw upstreamOutage(call, "names no valid jwks_uri");
  return jwks_uri;
}

async function prepareCall(
  name: string,
  url: string,
  { caPem, bearer }: RemoteKeys,
  reach: Reach,
): Promise<UpstreamCall> {
  // Kubernetes answers 406 unless its key set's own media type is accepted.
  const headers: Record<string, string> = { accept: "application/json, application/jwk-set+json, */*;q=0.1" };
  if (bearer?.origin === new URL(url).origin) headers.authorization = `Bearer ${await bearer.open()}`;
  return { name, outage: "issuer_unavailable", url, headers, caPem, reach };
}

const ELSEWHERE = "If the keys are elsewhere, set jwks_uri or paste them in jwks";

async function getJson(call: UpstreamCall, { fetch }: Network): Promise<JsonObject> {
  const { status, text } = await callUpstream(fetch, call).catch((error: Outage) => {
    throw new Outage(error.reason, `${error.message} ${ELSEWHERE}.`);
  });
  if (status !== 200) throw upstreamOutage(call, `answered ${status}. ${ELSEWHERE}`);
  const document = tryParseJson(text)?.value;
  if (!isObject(document)) throw upstreamOutage(call, "did not send a JSON object");
  return document;
}
