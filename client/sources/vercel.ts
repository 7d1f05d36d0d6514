import { proxyAwareFetch } from "../../outbound/fetch.ts";
import { type Environment, variable } from "../../shared/util/environment.ts";
import { call } from "../call.ts";
import { noCredential } from "../errors.ts";
import { readTokenFile } from "./file.ts";
import { audiencesOf, requireJwt } from "./jwt-text.ts";
import { requireSuccess } from "./platform-reply.ts";
import type { Source } from "./source.ts";

const NAME = "Vercel's token service";
const HEADER = "x-vercel-oidc-token";

/** Where Vercel's runtime keeps the request that a function is handling. */
const REQUEST_CONTEXT = Symbol.for("@vercel/request-context");
type Runtime = {
  [REQUEST_CONTEXT]?: { get?(): { headers?: Record<string, string | undefined> } | undefined };
};

/** A deployment's own token is good at every cloud that trusts the team, so it is exchanged for one that is ours alone. */
export function vercelSource(exchangeUrl = "https://oidc.vercel.com/~token"): Source {
  return {
    signs: ["VERCEL_OIDC_TOKEN", "VERCEL_OIDC_TOKEN_FILE", "VERCEL", "NOW_REGION"],
    mintsAnew: true,
    open({ env, audience }) {
      const aud = audience("method");
      return async () => {
        const token = await ownToken(env);
        if (audiencesOf(token).includes(aud)) return token;
        const reply = await call(proxyAwareFetch(env), NAME, new URL(exchangeUrl), {
          method: "POST",
          headers: { "content-type": "application/json", accept: "application/json" },
          body: JSON.stringify({ token, aud }),
        });
        requireSuccess(
          reply,
          NAME,
          "The token may have expired. In development, run `vercel env pull` again.",
        );
        return requireJwt(reply.json.token, `The reply of ${NAME}`, aud);
      };
    },
  };
}

/** Looked for at each login, and in the order of Vercel's own library. */
async function ownToken(env: Environment): Promise<string> {
  const header = (globalThis as Runtime)[REQUEST_CONTEXT]?.get?.()?.headers?.[HEADER];
  if (header) return requireJwt(header, `The header ${HEADER}`);
  const file = variable(env, "VERCEL_OIDC_TOKEN_FILE");
  if (file) return readTokenFile(file);
  if (variable(env, "VERCEL_OIDC_TOKEN")) return requireJwt(env.VERCEL_OIDC_TOKEN, "VERCEL_OIDC_TOKEN");
  throw noCredential(
    `Vercel gave no token in VERCEL_OIDC_TOKEN or ${HEADER}. Turn on OIDC federation in the project's security settings. A function has its token only while it handles a request.`,
  );
}
