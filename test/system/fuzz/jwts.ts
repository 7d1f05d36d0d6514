import { sign } from "node:crypto";

const decodePart = (part: string) => JSON.parse(Buffer.from(part, "base64url").toString());
export const encodePart = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");

/** The header and claims of a JWT, or undefined for any other text. */
export function partsOf(text: string) {
  try {
    const [header, claims] = text.split(".");
    return { header: decodePart(header), claims: decodePart(claims) };
  } catch {
    return undefined;
  }
}

/** Signs anything at all, which jose would not. */
export function signParts({ header = null, claims = null }, { privateKey }) {
  const input = `${encodePart(header)}.${encodePart(claims)}`;
  const signature = sign("sha256", Buffer.from(input), { key: privateKey, dsaEncoding: "ieee-p1363" });
  return `${input}.${signature.toString("base64url")}`;
}

/** The last character of a signature has spare bits, so one signature can be spelt in several ways. */
export function isSameJwt(text: string, jwt: string) {
  const signatureOf = (token: string) => Buffer.from(token.split(".")[2], "base64url");
  return (
    text.length === jwt.length &&
    text.startsWith(jwt.slice(0, -1)) &&
    signatureOf(text).equals(signatureOf(jwt))
  );
}
