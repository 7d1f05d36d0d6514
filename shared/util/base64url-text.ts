import * as base64url from "jose/base64url";
import { inBase64Alphabet } from "./text.ts";

// jose converts by way of bytes. Tokens are nearly always ASCII, which needs none, and each array that
// is not made saves a login a few microseconds.

const NOT_ASCII = /[\u0080-\uffff]/;
const strictUtf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

export function textToBase64url(text: string): string {
  if (NOT_ASCII.test(text)) return base64url.encode(text);
  return btoa(text)
    .slice(0, Math.ceil((text.length * 4) / 3))
    .replaceAll("+", "-")
    .replaceAll("/", "_");
}

/** Throws unless it decodes to UTF-8. The caller has checked the alphabet. */
export function base64urlToText(encoded: string): string {
  const binary = atob(inBase64Alphabet(encoded));
  return NOT_ASCII.test(binary) ? strictUtf8.decode(base64url.decode(encoded)) : binary;
}
