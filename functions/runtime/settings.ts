import type { AdminSettings } from "../../shared/admin/access/bootstrap.ts";
import type { Platform } from "../../shared/model/platform.ts";
import { type Environment, variable } from "../../shared/util/environment.ts";
import { SettingError } from "../../shared/util/errors.ts";

export function requiredSetting(env: Environment, name: string, meaning: string): string {
  const value = variable(env, name);
  if (value === undefined) throw new SettingError(`${name} is not set. It must be ${meaning}.`);
  return value;
}

/** What every deployed function must be told. Only `serve` can make these up. */
export function deploymentSettings(
  env: Environment,
): Pick<Platform, "issuer" | "mtlsUrl" | "secret" | "previousSecret" | "allowLoopback"> {
  return {
    issuer: issuerSetting(env),
    mtlsUrl: urlSetting(env, "TOKENFERRY_MTLS_URL"),
    secret: requiredSecretSetting(env, "TOKENFERRY_SECRET"),
    previousSecret: secretSetting(env, "TOKENFERRY_PREVIOUS_SECRET"),
    allowLoopback: flagSetting(env, "TOKENFERRY_ALLOW_LOOPBACK"),
  };
}

export function issuerSetting(env: Environment): string {
  return checkIssuerUrl(
    "TOKENFERRY_ISSUER",
    requiredSetting(env, "TOKENFERRY_ISSUER", "the service's public URL"),
  );
}

export function urlSetting(env: Environment, name: string): string | undefined {
  const value = variable(env, name);
  return value && checkIssuerUrl(name, value);
}

export function checkIssuerUrl(name: string, value: string): string {
  const url = URL.canParse(value) ? new URL(value) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search || url.hash) {
    throw new SettingError(`${name} must be the service's public URL, with no query: https://id.example.com`);
  }
  return `${url.origin}${url.pathname.replace(/\/+$/, "")}`;
}

export function secretSetting(env: Environment, name: string): string | undefined {
  const value = variable(env, name);
  if (value !== undefined && value.length < 32) {
    throw new SettingError(`${name} must have at least 32 characters. Make one with: openssl rand -hex 32`);
  }
  return value;
}

export function requiredSecretSetting(env: Environment, name: string): string {
  return secretSetting(env, name) ?? requiredSetting(env, name, "32 or more random characters");
}

export function adminTokenSetting(env: Environment, name: string): string | undefined {
  const token = secretSetting(env, name);
  if (token !== undefined && !/^[!-~]+$/.test(token)) {
    throw new SettingError(`${name} travels in a header, so it must be ASCII with no spaces.`);
  }
  return token;
}

export function adminSettings(env: Environment): AdminSettings {
  return {
    bootstrapToken: adminTokenSetting(env, "TOKENFERRY_ADMIN_TOKEN"),
    isRecovery: flagSetting(env, "TOKENFERRY_RECOVERY"),
  };
}

export function flagSetting(env: Environment, name: string): boolean {
  const value = variable(env, name)?.toLowerCase() ?? "false";
  if (!["true", "false", "1", "0"].includes(value)) throw new SettingError(`${name} must be true or false.`);
  return value === "true" || value === "1";
}
