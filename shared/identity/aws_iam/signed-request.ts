import { invalidField } from "../../util/errors.ts";
import { isObject, type JsonObject, tryParseJson } from "../../util/json.ts";
import { decodeText, fromBase64 } from "../../util/text.ts";

/** A signed request as the caller described it. Well-formed, and nothing more. */
export interface SignedRequest {
  url: URL;
  method: "GET" | "POST";
  /** Names in lower case. A list, so that a repeated header can be refused with its reason. */
  headers: [name: string, value: string][];
  body: string;
}

export const STANDARD_BODY = "Action=GetCallerIdentity&Version=2011-06-15";

export function readSignedRequest(fields: JsonObject): SignedRequest {
  const address = readText(fields, "aws_signed_url", /^https?:/i);
  if (!/^https?:\/\//i.test(address) || !URL.canParse(address)) {
    throw invalidField("aws_signed_url", "must be the full URL of the signed GetCallerIdentity request.");
  }
  const url = new URL(address);
  const body = readText(fields, "aws_signed_body", /Action=/);

  const method =
    readText(fields, "aws_signed_method").toUpperCase() ||
    (body !== "" || url.search === "" ? "POST" : "GET");
  if (method !== "GET" && method !== "POST") throw invalidField("aws_signed_method", "must be GET or POST.");
  if (method === "GET" && body !== "") throw invalidField("aws_signed_body", "must be empty for a GET.");

  const bodyIsImplied = method === "POST" && body === "" && url.search === "";
  return {
    url,
    method,
    headers: readHeaders(fields.aws_signed_headers),
    body: bodyIsImplied ? STANDARD_BODY : body,
  };
}

/** Code that was written for Vault sends these fields in base64. */
function readText(fields: JsonObject, field: string, decodedForm?: RegExp): string {
  const value = fields[field] ?? "";
  if (typeof value !== "string") throw invalidField(field, "must be a string.");
  const text = value.trim();
  const decoded = decodedForm && !decodedForm.test(text) ? decodeBase64Text(text) : undefined;
  return decoded !== undefined && decodedForm?.test(decoded) ? decoded : text;
}

function decodeBase64Text(text: string): string | undefined {
  const bytes = fromBase64(text);
  return bytes && decodeText(bytes);
}

const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]{1,100}$/;
const HEADER_VALUE = /^[\t -~]*$/;

/** Takes an object (its values text or, from Go, lists), a list of pairs or of `{key, value}`, or any of these as JSON text. */
function readHeaders(given: unknown): SignedRequest["headers"] {
  const headers =
    typeof given === "string" ? (tryParseJson(given) ?? tryParseJson(decodeBase64Text(given)))?.value : given;
  const pairs: unknown[][] | undefined = Array.isArray(headers)
    ? headers.map((entry: unknown) =>
        isObject(entry) ? [entry.key ?? entry.name, entry.value] : Array.isArray(entry) ? entry : [],
      )
    : isObject(headers)
      ? Object.entries(headers)
      : undefined;
  if (!pairs) {
    throw invalidField(
      "aws_signed_headers",
      "must be an object of the signed request's headers, x-cv-audience among them.",
    );
  }

  return pairs.flatMap(([name, values]) =>
    [values === null ? [] : values].flat().map((value): [string, string] => {
      const text = typeof value === "number" ? String(value) : value;
      if (
        typeof name !== "string" ||
        !HEADER_NAME.test(name) ||
        typeof text !== "string" ||
        !HEADER_VALUE.test(text)
      ) {
        throw invalidField("aws_signed_headers", "must map each header's name to one line of ASCII text.");
      }
      return [name.toLowerCase(), text.trim()];
    }),
  );
}
