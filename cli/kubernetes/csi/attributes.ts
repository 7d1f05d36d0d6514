import { shown } from "../../../client/errors.ts";
import { audiencesOf } from "../../../client/sources/jwt-text.ts";
import { decodeJwt } from "../../../shared/jwt/decode.ts";
import { valueAt } from "../../../shared/policy/claim-path.ts";
import { isObject, type JsonObject, textOrUndefined, tryParseJson } from "../../../shared/util/json.ts";
import { MountError } from "./failure.ts";

const KUBELET_PREFIX = "csi.storage.k8s.io/";
/** The kubelet's tokens have about 1,300 characters. Through nodePublishSecretRef, a pod's author can send any text. */
const MAX_TOKEN_LENGTH = 16_384;

/** A mount's attributes, taken apart. */
export interface Attributes {
  /** The kubelet's word, which a pod's author cannot overwrite. */
  pod: { namespace: string; name: string; uid: string };
  /** JSON with a token of the pod for each audience in the driver's tokenRequests. All but ours are for others. */
  tokens: string | undefined;
  /** The class's parameters, overwritten by whatever the pod's author put in volumeAttributes. */
  parameters: JsonObject;
}

/** Its signature has not been checked. Only the service can do that. */
export interface PodToken {
  jwt: string;
  /** Milliseconds since the epoch. */
  expiresAt: number;
}

export function readAttributes(text: string): Attributes {
  const all = tryParseJson(text)?.value;
  if (!isObject(all)) throw new MountError("INVALID_ARGUMENT", "The attributes must be a JSON object.");
  const ofKubelet = (key: string): string | undefined => textOrUndefined(all[KUBELET_PREFIX + key]);
  const [namespace, name, uid] = ["pod.namespace", "pod.name", "pod.uid"].map(ofKubelet);
  if (!namespace || !name || !uid)
    throw new MountError(
      "FAILED_PRECONDITION",
      "The request does not name its pod. The CSIDriver secrets-store.csi.k8s.io needs podInfoOnMount: true.",
    );
  const isParameter = (key: string): boolean =>
    !key.startsWith(KUBELET_PREFIX) && key !== "secretProviderClass";
  return {
    pod: { namespace, name, uid },
    tokens: ofKubelet("serviceAccount.tokens"),
    parameters: Object.fromEntries(Object.entries(all).filter(([key]) => isParameter(key))),
  };
}

/** A token is sent to the service only if it says that it is for our audience, and for the pod that is mounting. */
export function podTokenOf({ pod, tokens }: Attributes, audience: string): PodToken {
  const jwt = valueAt(tryParseJson(tokens)?.value, [audience, "token"]);
  if (typeof jwt !== "string")
    throw new MountError(
      "FAILED_PRECONDITION",
      `The driver sent no token of the pod for the audience ${shown(audience)}. Add that audience to spec.tokenRequests of the CSIDriver secrets-store.csi.k8s.io (tokenRequests in the driver's Helm chart).`,
    );
  if (jwt.length > MAX_TOKEN_LENGTH)
    throw new MountError("UNAUTHENTICATED", `The pod's token is longer than ${MAX_TOKEN_LENGTH} characters.`);
  const claims = decodeJwt(jwt)?.claims;
  if (!claims || !audiencesOf(jwt).includes(audience))
    throw new MountError("UNAUTHENTICATED", `The pod's token is not a JWT for ${shown(audience)}.`);
  const bound = (...path: string[]): unknown => valueAt(claims, ["kubernetes.io", ...path]);
  if (bound("pod", "uid") !== pod.uid || bound("namespace") !== pod.namespace)
    throw new MountError(
      "UNAUTHENTICATED",
      "The token is not bound to the pod that is mounting. It must come from the kubelet, through the driver's tokenRequests.",
    );
  return { jwt, expiresAt: typeof claims.exp === "number" ? claims.exp * 1000 : 0 };
}
