import type { IdentityType } from "../common/identity-type.ts";
import { type AwsConfig, awsConfig } from "./config.ts";
import { awsConsole } from "./console.ts";
import { tightenForAws } from "./proposal.ts";
import { fixedSubject } from "./role-paths.ts";
import { awsSaveChecks } from "./save-checks.ts";
import { awsVerifier } from "./verifier.ts";

export const awsType: IdentityType<AwsConfig> = {
  configSchema: awsConfig,
  verifier: awsVerifier,
  saveChecks: awsSaveChecks,
  templates: {
    attributes: {
      subject: null,
      arn: null,
      account: null,
      user_id: null,
      role_name: null,
      session_name: null,
    },
    hasNoClaims: true,
    chosenByCaller: ["session_name", "arn", "user_id"],
    fixedSubject,
  },
  tighten: tightenForAws,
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
