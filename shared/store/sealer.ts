import * as base64url from "jose/base64url";
import { Outage } from "../util/errors.ts";
import { utf8 } from "../util/text.ts";

/** Encrypts stored credentials with AES-256-GCM, under a key that HKDF derives from TOKENFERRY_SECRET. */
export class Sealer {
  readonly #secret: string;
  #key: CryptoKey | undefined;

  constructor(secret: string) {
    this.#secret = secret;
  }

  /** The result opens only for the same `purpose`, so it cannot be moved to another use or destination. */
  async seal(plain: string, purpose: string): Promise<string> {
    const iv = crypto.getRandomValues(new Uint8Array(12));
    const parameters = { name: "AES-GCM", iv, additionalData: utf8.encode(purpose) };
    const cipher = await crypto.subtle.encrypt(parameters, await this.#derivedKey(), utf8.encode(plain));
    return `v1.${base64url.encode(iv)}.${base64url.encode(new Uint8Array(cipher))}`;
  }

  async open(sealed: string, purpose: string): Promise<string> {
    const [, iv = "", cipher = ""] = sealed.split(".");
    try {
      const parameters = {
        name: "AES-GCM",
        iv: base64url.decode(iv).slice(),
        additionalData: utf8.encode(purpose),
      };
      const plain = await crypto.subtle.decrypt(
        parameters,
        await this.#derivedKey(),
        base64url.decode(cipher).slice(),
      );
      return new TextDecoder().decode(plain);
    } catch {
      throw new Outage(
        "secret_unreadable",
        "A stored credential does not open with this TOKENFERRY_SECRET. Restore the old secret, or save the credential again.",
      );
    }
  }

  async #derivedKey(): Promise<CryptoKey> {
    this.#key ??= await crypto.subtle.deriveKey(
      {
        name: "HKDF",
        hash: "SHA-256",
        salt: new Uint8Array(),
        info: utf8.encode("tokenferry stored credentials"),
      },
      await crypto.subtle.importKey("raw", utf8.encode(this.#secret), "HKDF", false, ["deriveKey"]),
      { name: "AES-GCM", length: 256 },
      false,
      ["encrypt", "decrypt"],
    );
    return this.#key;
  }
}
