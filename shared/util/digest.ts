import * as base64url from "jose/base64url";
import { toHex, utf8 } from "./text.ts";

async function digestOf(data: string | Uint8Array): Promise<Uint8Array> {
  const bytes = typeof data === "string" ? utf8.encode(data) : (data as Uint8Array<ArrayBuffer>);
  return new Uint8Array(await crypto.subtle.digest("SHA-256", bytes));
}

/** SHA-256 as unpadded base64url. */
export async function sha256(data: string | Uint8Array): Promise<string> {
  return base64url.encode(await digestOf(data));
}

/** For a hash that people pass to a command, where one that starts with a dash would be a flag. */
export async function sha256Hex(text: string): Promise<string> {
  return toHex(await digestOf(text));
}

export function randomSecret(): string {
  return base64url.encode(crypto.getRandomValues(new Uint8Array(32)));
}
