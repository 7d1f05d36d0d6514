export const utf8 = new TextEncoder();
const strictUtf8 = new TextDecoder("utf-8", { fatal: true });

/** Decodes UTF-8, or the UTF-16 that Windows tools write. Undefined for anything else: code pages are guesses. */
export function decodeText(bytes: Uint8Array): string | undefined {
  const [first, second] = bytes;
  const littleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const bigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== undefined);
  try {
    if (!littleEndian && !bigEndian) return strictUtf8.decode(bytes);
    return new TextDecoder(littleEndian ? "utf-16le" : "utf-16be", { fatal: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

// Controls, line separators, and all that is drawn as nothing, but for the selector that emoji need.
const INVISIBLE = /(?!\ufe0f)[\p{Cc}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}]/gu;
const INVISIBLE_IN_LINES = new RegExp(`(?!\n)${INVISIBLE.source}`, INVISIBLE.flags);
const NOT_PLAIN_ASCII = /[^ -~]/;

/** Spells out the characters that a terminal or a viewer would act on, or hide. JSON stays valid JSON. */
export function showInvisible(text: string): string {
  return NOT_PLAIN_ASCII.test(text) ? text.replace(INVISIBLE, spell) : text;
}

/** For text whose line feeds are meant. */
export function showInvisibleInLines(text: string): string {
  return text.replace(INVISIBLE_IN_LINES, spell);
}

/** A text can hold a million invisible characters, but only a few thousand different ones. */
const spellings = new Map<string, string>();

function spell(char: string): string {
  const known = spellings.get(char);
  if (known) return known;
  const escapeUnit = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  const spelling = char.split("").map(escapeUnit).join("");
  spellings.set(char, spelling);
  return spelling;
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

export function withoutTrailingSlash(url: string): string {
  return url.endsWith("/") ? url.slice(0, -1) : url;
}

export function toHex(bytes: Uint8Array, separator = ""): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join(separator);
}

export function toBase64(bytes: Uint8Array): string {
  let binary = "";
  for (let at = 0; at < bytes.length; at += 4096)
    binary += String.fromCharCode(...bytes.subarray(at, at + 4096));
  return btoa(binary);
}

/** Undefined when the text is not base64. White space is ignored. */
export function fromBase64(text: string): Uint8Array<ArrayBuffer> | undefined {
  try {
    // A loop, because a callback for each byte of a 1 MiB bundle would hold the process for half a second.
    const binary = atob(text);
    const bytes = new Uint8Array(binary.length);
    for (let at = 0; at < binary.length; at++) bytes[at] = binary.charCodeAt(at);
    return bytes;
  } catch {
    return undefined;
  }
}

/** From base64url's alphabet to the one that `atob` reads. */
export function inBase64Alphabet(base64url: string): string {
  return base64url.replaceAll("-", "+").replaceAll("_", "/");
}

/** OAuth allows printable ASCII without quotes or backslashes in its descriptions. */
export function asChallengeText(text: string): string {
  return text.replace(/["\\]/g, "'").replace(/[^ -~]/g, "?");
}

/** Between single quotes a shell acts on nothing but the next one. */
export function shellQuoted(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}
