import { DpopError, verifyDpopProof } from "../../shared/binding/dpop.ts";
import type { TokenRequest } from "../../shared/binding/presented-token.ts";
import type { Holder } from "../../shared/login/issue-token.ts";
import type { Services } from "../../shared/services.ts";
import { RequestError } from "../../shared/util/errors.ts";
import type { AppContext } from "./app.ts";

export function tokenRequestOf(c: AppContext, { issuer, mtlsUrl }: Services): TokenRequest {
  return {
    method: c.req.method,
    urls: (mtlsUrl ? [issuer, mtlsUrl] : [issuer]).map((base) => base + c.req.path),
    authorization: c.req.header("authorization"),
    dpop: c.req.header("dpop"),
    certificateThumbprint: c.env.certificateThumbprint,
  };
}

/** What a login asks to have its token bound to. The certificate comes from the platform, never from a header. */
export async function readHolder(c: AppContext, services: Services): Promise<Holder> {
  const { certificateThumbprint } = c.env;
  const header = c.req.header("dpop");
  if (header === undefined) return { certificateThumbprint };
  try {
    return {
      certificateThumbprint,
      proof: await verifyDpopProof(header, { ...tokenRequestOf(c, services), nowMs: services.now() }),
    };
  } catch (error) {
    throw error instanceof DpopError ? new RequestError(400, "invalid_dpop_proof", error.message) : error;
  }
}
