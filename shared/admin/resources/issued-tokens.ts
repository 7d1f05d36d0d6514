import { readValue } from "../../store/record-io.ts";
import { ISSUED_TOKENS, type IssuedToken, rememberToken } from "../access/issued-token-records.ts";
import type { Resource } from "../changes/submit.ts";

/** Its id is the token's hash. */
export const issuedTokens: Resource<IssuedToken> = {
  kind: "issued_token",
  label: "issued token",
  load: ({ store }, tokenHash) => readValue<IssuedToken>(store, ISSUED_TOKENS + tokenHash),
  describe: (token) => ({ ...token }),
  async stage({ writes }, { id, after }) {
    if (after) writes.push(rememberToken(String(id), after.admin_id));
  },
};
