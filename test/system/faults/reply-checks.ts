import { createLocalJWKSet, jwtVerify } from "jose";
import { ISSUER } from "./serve-process.ts";

// Each check returns one line for each violation.

export const isSuccess = ({ status }) => status >= 200 && status < 300;
const isRefusal = ({ status }) => status === 401;

function eachReply(exchanges, problemOf) {
  return exchanges.flatMap((exchange) =>
    exchange.replies
      .map((reply) => problemOf(reply, exchange))
      .filter(Boolean)
      .map((problem) => `${exchange.kind.name}: ${problem}`),
  );
}

export async function wrongTokens(exchanges, jwks) {
  const keys = createLocalJWKSet(jwks);
  const problems = [];
  for (const { kind, subject, claims, replies } of exchanges) {
    const tokens = replies.flatMap(({ body }) => body?.cv_jwt ?? []);
    const allowed = { token: replies.length, "one token": 1 }[kind.deserves] ?? 0;
    if (tokens.length > allowed) problems.push(`${kind.name}: got ${tokens.length} token(s)`);
    for (const token of tokens) {
      const { payload } = await jwtVerify(token, keys, { issuer: ISSUER, typ: "at+jwt" }).catch(() => ({}));
      const isTheirs =
        payload?.workload.subject === subject &&
        Object.entries(claims).every(([name, value]) => payload[name] === value);
      if (!isTheirs) problems.push(`${kind.name}: its token ${payload ? "is another's" : "does not verify"}`);
    }
  }
  return problems;
}

/** A request gets what it deserves, or a 503 that says when to try again. An outage is never a refusal. */
export function wrongAnswers(exchanges, brokenUpstream: string) {
  return eachReply(exchanges, (reply, { kind, replies }) => {
    const { status, retryAfter } = reply;
    if (status === "late" || isSuccess(reply)) return undefined;
    if (status === 503) return retryAfter ? undefined : "a 503 without Retry-After";
    // A store that fails just after taking the mark may be unable to give it back.
    const mayBeUsedUp =
      kind.deserves === "one token" && (replies.some(isSuccess) || brokenUpstream === "store");
    return isRefusal(reply) && (kind.deserves === "refusal" || mayBeUsedUp)
      ? undefined
      : `answered ${status}`;
  });
}

export function internalErrors(log) {
  return log
    .filter(({ reason }) => reason === "internal_error")
    .map(({ detail }) => `internal_error: ${detail}`);
}

export function lateReplies(exchanges) {
  return eachReply(exchanges, ({ status }) => status === "late" && "no reply within its deadline");
}

/** For requests that nothing should stand in the way of. */
export function unserved(exchanges) {
  return exchanges
    .filter(({ kind, replies }) => {
      const served = replies.filter(kind.deserves === "refusal" ? isRefusal : isSuccess).length;
      return served === 0 || served + replies.filter(isRefusal).length < replies.length;
    })
    .map(
      ({ kind, replies }) => `${kind.name}: answered ${replies.map(({ status }) => status).join(" and ")}`,
    );
}

export function latencyOf(exchanges) {
  const times = exchanges.flatMap(({ replies }) => replies.map(({ ms }) => ms)).sort((a, b) => a - b);
  const at = (share: number) => times[Math.ceil(share * times.length) - 1];
  return { median: at(0.5), p90: at(0.9), longest: at(1) };
}

/** The margins are room for a busy machine. Waiting for a broken upstream costs 400 ms at the least. */
export function slowdowns(healthy, faulty) {
  return Object.entries({ median: 20, p90: 100 })
    .filter(([measure, marginMs]) => !(faulty[measure] <= 2 * healthy[measure] + marginMs))
    .map(
      ([measure]) => `${measure} ${Math.round(faulty[measure])} ms, from ${Math.round(healthy[measure])} ms`,
    );
}
