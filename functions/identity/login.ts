import type { Verifier } from "../../shared/identity/common/verifier.ts";
import { login } from "../../shared/login/pipeline.ts";
import { MAX_LOGIN_BYTES, readLoginRequest } from "../../shared/login/request.ts";
import { tokenTypeOf } from "../../shared/model/token-claims.ts";
import { isoSeconds } from "../../shared/util/time.ts";
import { errorReply, jsonReply, publicError, type Routes, requestIdOf } from "../http/app.ts";
import { readJsonObject } from "../http/body.ts";
import { readHolder } from "../http/holder.ts";
import { placeOf } from "../http/place.ts";

export const LOGIN_PATH = "/workload-identity/login";

export function loginRoute(path: string, verifiers: readonly Verifier[]): Routes {
  return (app, services) => {
    app.post(path, async (c) => {
      try {
        const { token, claims } = await login(services, requestIdOf(c), placeOf(c), async () => ({
          request: readLoginRequest(await readJsonObject(c, MAX_LOGIN_BYTES), verifiers),
          holder: await readHolder(c, services),
        }));
        return jsonReply(c, {
          cv_jwt: token,
          expires_at: isoSeconds(claims.exp),
          expires_in: claims.exp - claims.iat,
          token_type: tokenTypeOf(claims),
          scope: claims.scope,
        });
      } catch (error) {
        // Answered here, because the pipeline has logged it already.
        return errorReply(c, publicError(c, services, error));
      }
    });
  };
}

export function loginRouteFor(verifier: Verifier): Routes {
  return loginRoute(`${LOGIN_PATH}/${verifier.type}`, [verifier]);
}
