import { proxyAwareFetch } from "../../outbound/fetch.ts";
import { type Environment, variable } from "../../shared/util/environment.ts";
import { call, readUrl } from "../call.ts";
import { firstSet } from "../environment.ts";
import { noCredential } from "../errors.ts";
import { requireJwt } from "./jwt-text.ts";
import { requireSuccess } from "./platform-reply.ts";
import type { Source } from "./source.ts";

const NAME = "The job's token service";

/** Also Forgejo Actions, which gives tokens in the same way. */
export const githubSource: Source = {
  signs: ["ACTIONS_ID_TOKEN_REQUEST_URL", "GITHUB_ACTIONS"],
  mintsAnew: true,
  open({ env, audience }) {
    const address = variable(env, "ACTIONS_ID_TOKEN_REQUEST_URL");
    const bearer = variable(env, "ACTIONS_ID_TOKEN_REQUEST_TOKEN");
    const cure = cureFor(env);
    if (!address || !bearer) throw noCredential(`The job cannot ask for a token. ${cure}`);
    const url = readUrl("ACTIONS_ID_TOKEN_REQUEST_URL", address);
    url.searchParams.set("audience", audience("method"));

    return async () => {
      const headers = { authorization: `Bearer ${bearer}`, accept: "application/json" };
      const reply = await call(proxyAwareFetch(env), NAME, url, { headers });
      requireSuccess(reply, NAME, cure);
      return requireJwt(reply.json.value, `The reply of ${NAME}`);
    };
  },
};

/** Forgejo and Gitea set GitHub's variables too. */
function cureFor(env: Environment): string {
  return firstSet(env, ["FORGEJO_ACTIONS", "GITEA_ACTIONS"])
    ? "On Forgejo, give it `enable-openid-connect: true`. If the server gives jobs no token, pass --token-file, or name a source with --source."
    : "Give the GitHub Actions job `permissions: id-token: write`.";
}
