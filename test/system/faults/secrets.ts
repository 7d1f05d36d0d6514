const STRETCH = 20;

/** Collects secrets, and finds any 20 characters of one in a row: as they are, or URL-, base64- or hex-encoded. */
export function createSecretList() {
  const kindByStretch = new Map<string, string>();
  const kinds = new Set<string>();

  function add(kind: string, secret: string) {
    const bytes = Buffer.from(secret);
    // Base64 reads differently at each of three offsets.
    const inBase64 = [0, 1, 2].flatMap((offset) =>
      ["base64", "base64url"].map((encoding) => bytes.subarray(offset).toString(encoding)),
    );
    for (const form of [secret, encodeURIComponent(secret), bytes.toString("hex"), ...inBase64]) {
      for (let at = 0; at + STRETCH <= form.length; at++)
        kindByStretch.set(form.slice(at, at + STRETCH), kind);
    }
    if (secret.length >= STRETCH) kinds.add(kind);
  }

  /** One line for each text that holds a secret, with what comes before it. */
  function findIn(texts: string[]) {
    return texts.flatMap((text) => {
      for (let at = 0; at + STRETCH <= text.length; at++) {
        const kind = kindByStretch.get(text.slice(at, at + STRETCH));
        if (kind) return `${kind} after: ${text.slice(Math.max(0, at - 200), at)}`;
      }
      return [];
    });
  }
  return { kinds, add, findIn };
}
