import { call, readUrl } from "../call.ts";
import { variable } from "../environment.ts";
import { noCredential } from "../errors.ts";
import { requireJwt } from "./jwt-text.ts";
import { requireSuccess } from "./platform-reply.ts";
import type { Source } from "./source.ts";

const NAME = "GitHub's token service";
const CURE = "Give the GitHub Actions job `permissions: id-token: write`.";

export const githubSource: Source = {
  signs: ["ACTIONS_ID_TOKEN_REQUEST_URL", "GITHUB_ACTIONS"],
  mintsAnew: true,
  open({ env, audience }) {
    const address = variable(env, "ACTIONS_ID_TOKEN_REQUEST_URL");
    const bearer = variable(env, "ACTIONS_ID_TOKEN_REQUEST_TOKEN");
    if (!address || !bearer) throw noCredential(`The job cannot ask for a token. ${CURE}`);
    const url = readUrl("ACTIONS_ID_TOKEN_REQUEST_URL", address);
    url.searchParams.set("audience", audience("method"));

    return async () => {
      const headers = { authorization: `Bearer ${bearer}`, accept: "application/json" };
      const reply = await call(fetch, NAME, url, { headers });
      requireSuccess(reply, NAME, CURE);
      return requireJwt(reply.json.value, `The reply of ${NAME}`);
    };
  },
};
