/** A UUID of version 7. Its time has milliseconds, which `iat` lacks, so a revocation can cut within a second. */
export function newTokenId(nowMs: number): string {
  const time = Math.floor(nowMs).toString(16).padStart(12, "0");
  return `${time.slice(0, 8)}-${time.slice(8)}-7${crypto.randomUUID().slice(15)}`;
}

export const TOKEN_ID = /^[0-9a-f]{8}-[0-9a-f]{4}-7[0-9a-f]{3}-[0-9a-f]{4}-[0-9a-f]{12}$/;

export function issuedAtMs(tokenId: string): number {
  return Number.parseInt(tokenId.slice(0, 8) + tokenId.slice(9, 13), 16);
}
