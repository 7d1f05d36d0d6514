import { hostname } from "node:os";
import { type DeployedKeys, isLoaded, type SigningAlgorithm } from "../../../shared/model/signing-key.ts";
import type { Services } from "../../../shared/services.ts";
import { LEASE_MS } from "../../../shared/signing/key-peers.ts";
import { KeyPublisher } from "../../../shared/signing/key-publisher.ts";
import { liveKids } from "../../../shared/signing/key-schedule.ts";
import { describeUnloaded, type KeyStatus } from "../../../shared/signing/key-status.ts";
import { waitBriefly } from "../../../shared/util/async.ts";
import { type Environment, variable } from "../../../shared/util/environment.ts";
import { describeFault, Outage, SettingError } from "../../../shared/util/errors.ts";
import { isoTime } from "../../../shared/util/time.ts";
import { kmsSettings } from "../aws-settings.ts";
import { asSettingError, awsCredentials, type Ports } from "./backends.ts";
import type { DataFiles } from "./data-dir.ts";
import { keysFromFile } from "./key-file.ts";

/** The key file, unless the settings name KMS. One KMS key that loads is enough to start with. */
export async function openKeys(
  env: Environment,
  files: DataFiles,
  ports: Ports,
  algorithm?: SigningAlgorithm,
): Promise<DeployedKeys> {
  if (!variable(env, "TOKENFERRY_KMS_KEY_IDS"))
    return keysFromFile(files.signingKeys, ports.now, ports.log, algorithm);
  const { kmsKeys } = await import("../../../shared/signing/kms-keys.ts");
  const deployedKeys = kmsKeys({ ...kmsSettings(env), credentials: await awsCredentials(env), ...ports });
  const keys = await deployedKeys();
  const problems = keys.flatMap((key) => (isLoaded(key) ? [] : describeUnloaded(key)));
  if (problems.length < keys.length) return deployedKeys;
  throw new SettingError(
    `TOKENFERRY_KMS_KEY_IDS cannot be used. ${problems.join(" ")} It needs a key that is enabled, and kms:GetPublicKey and kms:Sign.`,
  );
}

/** --algorithm makes a first key. It replaces none, since that would end every token. */
export async function algorithmNotices(
  keys: DeployedKeys,
  wanted: SigningAlgorithm | undefined,
): Promise<string[]> {
  const newest = wanted && (await keys()).findLast(isLoaded);
  if (!newest || newest.alg === wanted) return [];
  return [
    `--algorithm applies only to a new key file, and the newest key is ${newest.alg}. To change, run: tokenferry keys rotate --algorithm ${wanted}, or with KMS add a key there.`,
  ];
}

/** On a table, this refuses keys that other instances do not share. It returns what to call before the store closes. */
export async function startKeyRing(services: Services, env: Environment): Promise<() => Promise<void>> {
  // The embedded store's lock already keeps a second process out.
  const stop = variable(env, "TOKENFERRY_TABLE") ? await joinTable(services, env) : async () => {};
  // A new key's wait starts now, and not with the first request. If this fails, that request tries again.
  await services.keyRing.schedule().catch(() => undefined);
  return stop;
}

async function joinTable(
  { keyRing: { ledger }, log, now }: Services,
  env: Environment,
): Promise<() => Promise<void>> {
  const { publisher } = ledger;
  if (!(publisher instanceof KeyPublisher)) throw new TypeError("A server publishes its keys.");
  const self = { id: crypto.randomUUID(), holder: `${hostname()} (process ${process.pid})` };
  await publisher
    .holdLease(self, (status) => {
      const refusal = status.conflict ?? foreignKeys(status, variable(env, "TOKENFERRY_REPLACED_KEY"));
      if (refusal) throw new SettingError(refusal);
    })
    .catch(asSettingError("TOKENFERRY_TABLE", "It must be readable and writable."));

  const logFailure = (error: unknown): void => {
    const detail = error instanceof Outage ? error.message : describeFault(error);
    log({ event: "lease_not_renewed", time: isoTime(now()), detail });
  };
  // On a timer, because a server with no requests is running all the same. A lease outlasts one failed renewal.
  const renewal = setInterval(() => publisher.holdLease(self).catch(logFailure), LEASE_MS / 3).unref();
  return () => {
    clearInterval(renewal);
    return waitBriefly(publisher.releaseLease());
  };
}

/**
 * Lambda, Workers and a server of version 0.1.0 hold no lease, so only the admin knows whether they still run.
 * A key whose name is its kid came from the key file of a server that does hold one.
 */
function foreignKeys(status: KeyStatus, replaced: string | undefined): string | undefined {
  const { facts, schedule, unmatched, names } = status;
  const nameOf = (kid: string): string | undefined => facts.notes.identities[kid]?.name;
  const own = [...schedule.map(({ key }) => key.kid), ...unmatched];
  const live = liveKids(facts);
  if (live.some((kid) => kid === replaced || own.includes(kid) || names.includes(nameOf(kid) ?? kid)))
    return undefined;
  const kid = live.findLast((each) => nameOf(each) !== each);
  return (
    kid &&
    `This table's tokens are signed with the key ${kid}${nameOf(kid) ? ` (${nameOf(kid)})` : ""}, and this server has none of the table's keys. If an instance still runs with them, neither could verify the other's tokens. Give every instance the same key file (signing-keys.json), or the same KMS keys in TOKENFERRY_KMS_KEY_IDS. To replace the keys instead, stop all that use the old ones, and start once with TOKENFERRY_REPLACED_KEY=${kid}. The old keys' tokens then stop verifying.`
  );
}
