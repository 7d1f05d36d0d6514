import { call, type Reply } from "../../client/call.ts";
import { LoginError } from "../../client/errors.ts";
import type { Fetch } from "../../client/transport.ts";
import type { Environment } from "../../shared/util/environment.ts";
import { EXIT } from "../command.ts";
import { Concluded, failed, notRun, type Verdict } from "./finding.ts";

/** A new AWS account may run only ten functions at once, and real logins need some of those. */
export const AT_ONCE = 4;

/** The deployment under examination, and the way to it. */
export interface Target {
  /** Spelled as the service spells its issuer. */
  url: string;
  fetch: Fetch;
  /** The only CA to trust, as PEM. `fetch` has it already. */
  ca: string | undefined;
  env: Environment;
  /** Ends the whole examination. */
  deadline: AbortSignal;
}

export interface Probe {
  /** Beneath the URL, unless `isAtRoot`. */
  path: string;
  isAtRoot?: boolean;
  /** Makes it a POST. */
  body?: string;
  headers?: Record<string, string>;
}

export const OUT_OF_TIME: Verdict = notRun(
  "The time ran out before this check was done.",
  "Pass a longer --timeout.",
  EXIT.unavailable,
);

export function nameOf({ path, body }: Probe): string {
  return `${body === undefined ? "GET" : "POST"} ${path}`;
}

export function fetchInTime({ fetch, deadline }: Target): Fetch {
  return (url, init) =>
    fetch(url, { ...init, signal: AbortSignal.any(init.signal ? [init.signal, deadline] : [deadline]) });
}

/** Sends no credential, and calls only the origin that the user named. Throws Concluded when no reply comes. */
export async function ask(target: Target, probe: Probe): Promise<Reply> {
  const { path, isAtRoot, body, headers } = probe;
  const url = new URL((isAtRoot ? new URL(target.url).origin : target.url) + path);
  const init = { method: body === undefined ? "GET" : "POST", body, headers };
  try {
    return await call(fetchInTime(target), "The service", url, init);
  } catch (error) {
    throw error instanceof LoginError ? new Concluded(noReply(target, error)) : error;
  }
}

const CURES: [RegExp, string][] = [
  [/HTTPS_PROXY/, "Correct HTTPS_PROXY or the proxy's rules, or name this host in NO_PROXY."],
  [
    /ENOTFOUND|EAI_AGAIN/,
    "Check the spelling of the host and its DNS record, which can take minutes to spread when it is new. If this network needs a proxy, set HTTPS_PROXY.",
  ],
  [/ECONNREFUSED/, "Nothing listens there. Check the host and the port, and that the service is running."],
  [
    /CERTIFICATE_REQUIRED/,
    "This host demands a client certificate, which consumers do not have. Use the issuer's own hostname, not the one for mTLS.",
  ],
  [
    /ECONNRESET|EPIPE|SOCKET|HPE_/,
    "Check that the URL's scheme and port are right, that it is not the hostname for mTLS, and that the proxy in front can reach the service.",
  ],
];

export function noReply(
  { deadline }: Target,
  { message, kind }: Pick<LoginError, "message" | "kind">,
): Verdict {
  if (deadline.aborted) return OUT_OF_TIME;
  const cure =
    CURES.find(([pattern]) => pattern.test(message))?.[1] ??
    "Check that the service is running, and that no firewall drops calls to it. If this network needs a proxy, set HTTPS_PROXY.";
  return failed(message, cure, kind === "unavailable" ? EXIT.unavailable : EXIT.failure);
}
