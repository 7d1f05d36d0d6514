import { decodeText, fromBase64, toBase64 } from "./text.ts";

export interface PemBlock {
  label: string;
  der: Uint8Array<ArrayBuffer>;
}

export class PemError extends Error {}

/**
 * Reads PEM as people paste it: indented, on one line, with CRLF or a literal `\n`, among comments,
 * or base64-encoded as in a kubeconfig. Private keys are refused: nothing here needs one.
 */
export function readPublicPem(input: string): PemBlock[] {
  const decoded = input.includes("-----") ? undefined : fromBase64(input.trim());
  const text = ((decoded && decodeText(decoded)) ?? input).replace(/\\[rn]/g, "\n");
  if (/-----BEGIN [A-Z0-9 ]{0,40}PRIVATE KEY/.test(text)) {
    throw new PemError("holds a private key. Give only the public part: openssl pkey -in KEY -pubout");
  }

  const blocks = text.split("-----BEGIN ").slice(1).map(readBlock);
  if (blocks.length === 0) throw new PemError("is not PEM: it has no -----BEGIN line.");
  return blocks;
}

function readBlock(text: string, index: number): PemBlock {
  const [label = "", body = "", end] = text.split("-----", 3);
  const der =
    /^[A-Z0-9 ]{1,40}$/.test(label) && end === `END ${label}`
      ? fromBase64(body.replace(/\s/g, ""))
      : undefined;
  if (!der?.length)
    throw new PemError(`has a damaged PEM block (number ${index + 1}). Paste it again, whole.`);
  return { label, der };
}

/** Epoch milliseconds, or NaN. It looks for the two times of a certificate's validity, and serves only to warn. */
export function certificateEnd({ der }: PemBlock): number {
  const [, end = ""] = /\d{12}Z..(\d{14}|\d{12})Z/s.exec(String.fromCharCode(...der.subarray(0, 4096))) ?? [];
  // RFC 5280, 4.1.2.5: a year of two digits is from 1950 to 2049.
  const digits = end.length === 12 ? (end < "50" ? "20" : "19") + end : end;
  return Date.parse(digits.replace(/^(.{4})(..)(..)(..)(..)(..)$/, "$1-$2-$3T$4:$5:$6Z"));
}

export function writePem({ label, der }: PemBlock): string {
  return `-----BEGIN ${label}-----\n${toBase64(der).replace(/.{1,64}/g, "$&\n")}-----END ${label}-----\n`;
}
