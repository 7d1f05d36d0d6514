import type { UpstreamReply } from "../../net/upstream.ts";
import { isObject, textOrUndefined, tryParseJson } from "../../util/json.ts";

export interface CallerIdentity {
  arn: string;
  account: string;
  userId: string;
}

// The whole reply must have this shape, so an identity that is only quoted inside it never counts.
const XML_IDENTITY =
  /^\s*(?:<\?xml[^<>]*>\s*)?<GetCallerIdentityResponse(?: [^<>]*)?>\s*<GetCallerIdentityResult>((?:\s*<(?:Arn|UserId|Account)>[^<>]*<\/(?:Arn|UserId|Account)>){3})\s*<\/GetCallerIdentityResult>\s*(?:<ResponseMetadata>\s*<RequestId>[^<>]*<\/RequestId>\s*<\/ResponseMetadata>\s*)?<\/GetCallerIdentityResponse>\s*$/;

/** STS answers in XML, or in JSON when the caller signed that Accept header. */
export function readCallerIdentity(reply: UpstreamReply): CallerIdentity | undefined {
  let field: (name: string) => string | undefined;
  if (reply.contentType.includes("json")) {
    const document = tryParseJson(reply.text)?.value;
    field = (name) => textAt(document, ["GetCallerIdentityResponse", "GetCallerIdentityResult", name]);
  } else if (reply.contentType.includes("xml")) {
    const result = XML_IDENTITY.exec(reply.text)?.[1] ?? "";
    field = (name) => unescaped(xmlText(result, name));
  } else {
    return undefined;
  }
  const [arn, account, userId] = ["Arn", "Account", "UserId"].map(field);
  return arn && account && userId && arn.split(":")[4] === account ? { arn, account, userId } : undefined;
}

const ESCAPES = new Map(
  Object.entries({ "&amp;": "&", "&lt;": "<", "&gt;": ">", "&quot;": '"', "&apos;": "'" }),
);

/** A user's path may hold any of these characters. Undefined for any other use of `&`. */
function unescaped(text = ""): string | undefined {
  const parts = text.split(/(&\w*;?)/).map((part) => (part.startsWith("&") ? ESCAPES.get(part) : part));
  return parts.includes(undefined) ? undefined : parts.join("");
}

/** The code alone: STS's messages can echo the session token. */
export function readErrorCode({ text }: { text: string }): string | undefined {
  const code = textAt(tryParseJson(text)?.value, ["Error", "Code"]) ?? xmlText(text, "Code");
  return code !== undefined && /^[A-Za-z]{1,40}$/.test(code) ? code : undefined;
}

function textAt(document: unknown, path: string[]): string | undefined {
  return textOrUndefined(path.reduce((value, name) => (isObject(value) ? value[name] : undefined), document));
}

export function xmlText(xml: string, element: string): string | undefined {
  return new RegExp(`<${element}>([^<>]*)</${element}>`).exec(xml)?.[1];
}
