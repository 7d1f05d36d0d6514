import type { IdentityType } from "../common/identity-type.ts";
import { type AwsConfig, awsConfig } from "./config.ts";
import { awsConsole } from "./console.ts";
import { awsSaveChecks } from "./save-checks.ts";
import { awsVerifier } from "./verifier.ts";

export const awsType: IdentityType<AwsConfig> = {
  configSchema: awsConfig,
  verifier: awsVerifier,
  saveChecks: awsSaveChecks,
  console: awsConsole,
  moreLoginFields: {
    schemas: {
      aws_signed_headers: {
        type: "object",
        additionalProperties: { type: "string" },
        description: "With x-cv-audience, signed.",
      },
      aws_signed_method: { enum: ["GET", "POST"] },
      aws_signed_body: { type: "string" },
    },
    required: ["aws_signed_headers"],
  },
};
