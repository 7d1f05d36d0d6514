import { partitionOfStsOrigin } from "../../shared/identity/aws_iam/sts-hosts.ts";
import {
  awsOrigin,
  defaultStsOrigin,
  GLOBAL_STS,
  partitionOfArn,
  partitionOfRegion,
} from "../../shared/net/aws-partitions.ts";
import { type Environment, variable } from "../../shared/util/environment.ts";
import { readUrl } from "../call.ts";
import { firstSet, firstValue } from "../environment.ts";
import { misconfigured } from "../errors.ts";

const REGION_VARIABLES = ["AWS_REGION", "AWS_DEFAULT_REGION"];
const ENDPOINT_VARIABLES = ["AWS_ENDPOINT_URL_STS", "AWS_ENDPOINT_URL"];
/** What the SDKs take, in place of a region, for the global endpoint. */
const GLOBAL_REGION = "aws-global";
const REGION = /^[a-z]+(-[a-z]+)+-\d+$/;
/** Also that of a VPC endpoint: vpce-0a1b.sts.eu-west-1.vpce.amazonaws.com */
const STS_HOST = /(?:^|\.)sts(?:-fips)?\.([a-z]+(?:-[a-z]+)+-\d+)\./;

export interface Sts {
  url: URL;
  /** Undefined for the global endpoint, and for an endpoint whose region nothing names. */
  region: string | undefined;
}

/**
 * Finds STS as the AWS SDKs do, but never asks the instance metadata service. The variables are checked at once, and
 * the profile is read on use. With `roleArn`, a region outside the role's partition is passed over for the default one.
 */
export function stsFinder(env: Environment, roleArn = ""): () => Promise<Sts> {
  const endpointText = firstValue(env, ENDPOINT_VARIABLES);
  const endpoint = endpointText === undefined ? undefined : readUrl("AWS_ENDPOINT_URL_STS", endpointText);

  const ofVariable = firstValue(env, REGION_VARIABLES);
  // An emulator's region may have any name.
  if (ofVariable && ofVariable !== GLOBAL_REGION && !(endpoint ? /^[a-z0-9-]+$/ : REGION).test(ofVariable))
    throw misconfigured(`${firstSet(env, REGION_VARIABLES)} must be a region, such as eu-west-1.`);

  return async () => {
    // STS takes only signatures for its own region, whatever the workload's is.
    const ofHost = endpoint && STS_HOST.exec(endpoint.hostname)?.[1];
    if (endpoint && (ofHost || endpoint.origin === GLOBAL_STS)) return { url: endpoint, region: ofHost };

    const named = ofVariable ?? (await profileRegion(env)) ?? GLOBAL_REGION;
    const isUsable = roleArn
      ? REGION.test(named) && partitionOfRegion(named) === partitionOfArn(roleArn)
      : named !== GLOBAL_REGION;
    const region = isUsable ? named : undefined;
    return {
      url: endpoint ?? new URL(region ? awsOrigin("sts", region) : defaultStsOrigin(roleArn)),
      region,
    };
  };
}

/** Where the SDK is to find the profile. It reads `process.env` for what is left out. */
export function profileOptions(
  env: Environment,
): Partial<Record<"profile" | "configFilepath" | "filepath", string>> {
  const options = {
    profile: variable(env, "AWS_PROFILE"),
    configFilepath: variable(env, "AWS_CONFIG_FILE"),
    filepath: variable(env, "AWS_SHARED_CREDENTIALS_FILE"),
  };
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value));
}

async function profileRegion(env: Environment): Promise<string | undefined> {
  const { getProfileName, parseKnownFiles } = await import("@smithy/core/config");
  const options = profileOptions(env);
  const settings = (await parseKnownFiles(options))[getProfileName(options)] ?? {};
  // The AWS CLI takes a setting's name in any case.
  const region = Object.entries(settings).find(([name]) => name.toLowerCase() === "region")?.[1];
  // A profile for another vendor's S3 has a region such as "auto" or "fr-par", which says nothing of STS.
  return region && REGION.test(region) && partitionOfStsOrigin(awsOrigin("sts", region)) ? region : undefined;
}
