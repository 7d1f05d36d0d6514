export type AddressKind = "public" | "private" | "loopback" | "forbidden";

// Metadata services outside the link-local ranges: AWS on IPv6 (two), Google on IPv6, Alibaba, Azure's wire server.
const METADATA_HOSTS = new Set([
  "[fd00:ec2::254]",
  "[fd00:ec2::23]",
  "[fd20:ce::254]",
  "100.100.100.200",
  "168.63.129.16",
  "metadata",
  "metadata.goog",
  "metadata.google.internal",
]);

/**
 * Classifies a host as `URL.hostname` spells it, which has already resolved forms such as `0x7f.1`.
 * Names say little: a runtime that resolves them also checks each address that it gets.
 */
export function addressKind(hostname: string): AddressKind {
  const host = hostname.replace(/\.$/, "");
  if (METADATA_HOSTS.has(host)) return "forbidden";
  if (host.startsWith("[")) return ipv6Kind(host.slice(1, -1));
  if (/^\d+\.\d+\.\d+\.\d+$/.test(host)) return ipv4Kind(host.split(".").map(Number));
  if (host === "localhost" || host.endsWith(".localhost")) return "loopback";
  return !host.includes(".") || /\.(internal|local|svc|home\.arpa)$/.test(host) ? "private" : "public";
}

/** A name or an address as `URL.hostname` spells it, if it is either. */
export function asHostname(host: string): string | undefined {
  const url = `https://${/^[^[].*:/.test(host) ? `[${host.split("%")[0]}]` : host}`;
  return URL.canParse(url) ? new URL(url).hostname : undefined;
}

export function withoutBrackets(hostname: string): string {
  return hostname.replace(/^\[|\]$/g, "");
}

function ipv4Kind([a = 0, b = 0]: number[]): AddressKind {
  if (a === 0 || a >= 224 || (a === 169 && b === 254)) return "forbidden";
  if (a === 127) return "loopback";
  const isPrivate =
    a === 10 ||
    (a === 172 && b >= 16 && b < 32) ||
    (a === 192 && b === 168) ||
    (a === 100 && b >= 64 && b < 128) ||
    (a === 198 && (b === 18 || b === 19));
  return isPrivate ? "private" : "public";
}

function ipv6Kind(address: string): AddressKind {
  if (address === "::1") return "loopback";
  const [before = [], after = []] = address
    .split("::")
    .map((half) => (half === "" ? [] : half.split(":").map((group) => Number.parseInt(group, 16))));
  const groups = [...before, ...new Array<number>(8 - before.length - after.length).fill(0), ...after];
  const [first = 0, second = 0, , , , , high = 0, low = 0] = groups;

  // Mapped, compatible and NAT64 addresses reach the IPv4 address in their last 32 bits.
  if (first === 0 || (first === 0x64 && second === 0xff9b)) {
    return addressKind([high >> 8, high & 0xff, low >> 8, low & 0xff].join("."));
  }
  if (first >= 0xff00 || (first & 0xffc0) === 0xfe80) return "forbidden";
  return first >= 0xfc00 ? "private" : "public";
}

/** What one upstream call may connect to, besides public addresses. */
export interface Reach {
  private: boolean;
  loopback: boolean;
}

/** For a URL that an admin has set. Those may be private, as a cluster's often is. */
export function adminReach({ allowLoopback }: { allowLoopback: boolean }): Reach {
  return { private: true, loopback: allowLoopback };
}

/** Why a host is out of reach, as the end of a sentence. */
export function addressProblem(hostname: string, reach: Reach): string | undefined {
  const kind = addressKind(hostname);
  if (kind === "forbidden") return "names a link-local, metadata or reserved address, which is never called";
  if (kind === "loopback" && !reach.loopback) {
    return "names a loopback address. For a trial, start the service with --allow-loopback or TOKENFERRY_ALLOW_LOOPBACK=true";
  }
  if (kind === "private" && !reach.private) {
    return "names a private address on another origin than the issuer's. If that is right, set jwks_uri to it";
  }
  return undefined;
}

/** Why a URL may not be called, as the end of a sentence. */
export function upstreamUrlProblem(text: string, reach: Reach): string | undefined {
  if (!/^https?:\/\/[^\s\\/][^\s\\]*$/i.test(text) || !URL.canParse(text))
    return "must be a full URL that starts with https://";
  const url = new URL(text);
  if (url.username || url.password) return "must not hold a user name or password";
  if (url.hash) return "must not have a #fragment";
  if (url.protocol === "http:" && addressKind(url.hostname) !== "loopback") return "must use https";
  return addressProblem(url.hostname, reach);
}
