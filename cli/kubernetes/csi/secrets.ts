import { call, isTransient, MAX_REPLY_BYTES, type Reply } from "../../../client/call.ts";
import { shown } from "../../../client/errors.ts";
import type { Fetch } from "../../../client/transport.ts";
import { utf8 } from "../../../shared/util/text.ts";
import { MountError } from "./failure.ts";

/** Not text/html: a gateway's sign-in page must not be mounted as a secret. */
const RAW_TYPES = ["text/plain", "application/octet-stream"];

export interface SecretsApi {
  /** With no slash at its end. */
  url: string;
  /** If it is set, the API is sent tokens for this audience alone. */
  audience: string | undefined;
  fetch: Fetch;
}

/** The API does not take the token at all, so a new one may do. */
export class TokenRejected extends MountError {}

/** One call serves all of a secret's files. The result gives the contents for a field. */
export async function fetchSecret(
  api: SecretsApi,
  name: string,
  token: string,
): Promise<(field: string) => Uint8Array> {
  const url = new URL(`${api.url}/${encodeURIComponent(name)}`);
  const headers = { authorization: `Bearer ${token}`, accept: ["application/json", ...RAW_TYPES].join(", ") };
  const reply = await call(api.fetch, "The secrets API", url, { headers });
  const fact = `The secrets API answered ${reply.status} for the secret "${shown(name)}"`;
  if (reply.status !== 200) throw failureOf(reply, fact);
  const { bytes, json } = reply;
  if (!bytes)
    throw new MountError("RESOURCE_EXHAUSTED", `${fact}, with more than ${MAX_REPLY_BYTES / 2 ** 20} MiB.`);

  const type = reply.headers.get("content-type")?.split(";")[0]?.trim().toLowerCase() ?? "";
  if (RAW_TYPES.includes(type)) return () => bytes;
  if (!/^application\/(.+\+)?json$/.test(type))
    throw new MountError(
      "FAILED_PRECONDITION",
      `${fact}, but not as ${headers.accept}. Check --secrets-url.`,
    );
  return (field) => {
    const value = json[field];
    if (typeof value !== "string" || /\p{Cs}/u.test(value))
      throw new MountError(
        "FAILED_PRECONDITION",
        `${fact}, but its JSON has no text in "${shown(field)}". Set this secret's field to the one that holds it.`,
      );
    return utf8.encode(value);
  };
}

function failureOf(reply: Reply, fact: string): MountError {
  const { status } = reply;
  if (isTransient(reply)) return new MountError("UNAVAILABLE", `${fact}.`);
  if (status === 401)
    return new TokenRejected(
      "PERMISSION_DENIED",
      `${fact}. Check that the method's connection has that API's audience.`,
    );
  if (status === 403)
    return new MountError("PERMISSION_DENIED", `${fact}. Check that the token has the scope for it.`);
  if (status === 404)
    return new MountError("NOT_FOUND", `${fact}. Check the name, and the provider's --secrets-url.`);
  const redirect = status >= 300 && status < 400 ? " No redirect is followed." : "";
  return new MountError("FAILED_PRECONDITION", `${fact}.${redirect} Check the provider's --secrets-url.`);
}
