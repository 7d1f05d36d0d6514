import { Hono } from "hono";
import { socketFetch } from "../../outbound/fetch.ts";
import { createVerifier, requireToken, type TokenEnv } from "../../shared/resource/index.ts";
import { type LoopbackServer, listenOnLoopback } from "./stand-ins/loopback.ts";

/** The tutorial's protected API. It knows only Tokenferry's URL and its own audience. */
export function startLedgerApi(issuer: string): Promise<LoopbackServer> {
  const verifier = createVerifier({ issuer, audience: "https://ledger.example.com", fetch: socketFetch({}) });
  const app = new Hono<TokenEnv>().get("/entries", requireToken(verifier, { scopes: ["read"] }), (c) =>
    c.json({ caller: c.get("token").workload.subject, entries: [{ account: "rent", amount: -1200 }] }),
  );
  return listenOnLoopback(() => app.fetch);
}
