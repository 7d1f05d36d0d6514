import { LoginLimiter } from "./activity/login-limiter.ts";
import { Recorder } from "./activity/recorder.ts";
import { IssuerKeyCache } from "./jwt/issuer-key-cache.ts";
import type { DeployedKeys } from "./model/signing-key.ts";
import type { UpstreamFetch } from "./net/upstream.ts";
import { KeyRing } from "./signing/key-ring.ts";
import { RecordCache } from "./store/record-cache.ts";
import { Sealer } from "./store/sealer.ts";
import type { Store } from "./store/store.ts";
import type { Coalesce } from "./util/async.ts";
import type { Log } from "./util/log.ts";
import type { Clock } from "./util/time.ts";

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
