import { SettingError } from "../../../shared/errors.ts";
import type { DeployedKeys } from "../../../shared/issue/signing-key.ts";
import type { Services } from "../../../shared/services.ts";
import { kmsSettings } from "../aws-settings.ts";
import { type Environment, optionalSetting } from "../settings.ts";
import { asSettingError, awsCredentials, type Ports } from "./backends.ts";
import type { DataFiles } from "./data-dir.ts";
import { keysFromFile } from "./key-file.ts";

/** The key file, unless the settings name KMS. */
export async function openKeys(env: Environment, files: DataFiles, ports: Ports): Promise<DeployedKeys> {
  if (!optionalSetting(env, "TOKENFERRY_KMS_KEY_IDS"))
    return keysFromFile(files.signingKeys, ports.now, ports.log);
  const { kmsKeys } = await import("../../../shared/issue/kms-keys.ts");
  const deployedKeys = kmsKeys({ ...kmsSettings(env), credentials: await awsCredentials(env), ...ports });
  const keys = await Promise.resolve(deployedKeys()).catch(
    asSettingError("TOKENFERRY_KMS_KEY_IDS", "It needs kms:GetPublicKey and kms:Sign."),
  );
  if (keys.length === 0)
    throw new SettingError("TOKENFERRY_KMS_KEY_IDS names no key that exists and is enabled.");
  return deployedKeys;
}

/** A new key's wait starts now, and not with the first request. If this fails, that request tries again. */
export async function startKeyRing({ keyRing }: Services): Promise<void> {
  await keyRing.schedule().catch(() => undefined);
}
