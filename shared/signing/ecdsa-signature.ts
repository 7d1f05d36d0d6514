/** KMS and OpenSSL give SEQUENCE { INTEGER r, INTEGER s }. JWS wants r and s side by side, each padded to 32 bytes. */
export function ecdsaDerToJws(der: Uint8Array): Uint8Array<ArrayBuffer> | undefined {
  if (der[0] !== 0x30 || der[1] !== der.length - 2) return undefined;
  const jws = new Uint8Array(64);
  let at = 2;
  for (const end of [32, 64]) {
    const length = der[at + 1] ?? 0;
    const integer = der.subarray(at + 2, at + 2 + length);
    const digits = integer[0] === 0 ? integer.subarray(1) : integer;
    if (der[at] !== 0x02 || digits.length === 0 || digits.length > 32) return undefined;
    jws.set(digits, end - digits.length);
    at += 2 + length;
  }
  return at === der.length ? jws : undefined;
}
