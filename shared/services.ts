import { KeyRing } from "./issue/key-ring.ts";
import type { DeployedKeys } from "./issue/signing-key.ts";
import type { Log } from "./log.ts";
import { LoginLimiter } from "./login/login-limiter.ts";
import { Recorder } from "./login/recorder.ts";
import type { UpstreamFetch } from "./net/upstream.ts";
import { RecordCache } from "./store/record-cache.ts";
import { Sealer } from "./store/sealer.ts";
import type { Store } from "./store/store.ts";
import type { Coalesce } from "./util/async.ts";
import type { Clock } from "./util/time.ts";
import { IssuerKeyCache } from "./verify/keys/issuer-key-cache.ts";

/** The outside world, as a runtime hands it in. */
export interface Platform {
  /** The public URL, with no trailing slash. */
  issuer: string;
  /** Where clients present a certificate, if anywhere. */
  mtlsUrl?: string | undefined;
  secret: string;
  allowLoopback: boolean;
  /** Whether `fetch` honours `caPem`. */
  trustsPrivateCa: boolean;
  fetch: UpstreamFetch;
  now: Clock;
  coalesce: Coalesce;
  store: Store;
  deployedKeys: DeployedKeys;
  /** Whether this function serves the JWKS, and so can say since when a key is in it. */
  publishesKeys: boolean;
  log: Log;
}

/** The platform, and the state that one instance keeps between requests. */
export interface Services extends Omit<Platform, "secret"> {
  records: RecordCache;
  keyRing: KeyRing;
  issuerKeys: IssuerKeyCache;
  sealer: Sealer;
  limiter: LoginLimiter;
  recorder: Recorder;
}

export function createServices({ secret, ...platform }: Platform): Services {
  const records = new RecordCache(platform.store, platform.now, platform.coalesce);
  const sealer = new Sealer(secret);
  return {
    ...platform,
    records,
    keyRing: new KeyRing(platform, records, sealer),
    issuerKeys: new IssuerKeyCache(platform),
    sealer,
    limiter: new LoginLimiter(platform),
    recorder: new Recorder(platform),
  };
}
