export type Role = "login" | "admin" | "webhook";

/** Allows actions on the table, or on each signing key. */
export interface Grant {
  actions: string[];
  resource: "table" | "signing keys";
  /** Patterns for the partition key, which is a store key's folder. */
  folders?: string[];
}

// IAM has no action for a transaction: it checks each put and delete inside.
const READ = ["dynamodb:GetItem", "dynamodb:Query"];
const WRITE = ["dynamodb:PutItem", "dynamodb:DeleteItem"];

/** Not admins, approvals or the audit trail. */
const CONFIG_FOR_LOGINS = [
  "config/method",
  "config/app-connection",
  "config/client-id",
  "config/methods-of/*",
  "config/signing-keys",
  "config/cluster-issuer*",
  "config/revoked*",
];

const GRANTS: Record<Role, Grant[]> = {
  login: [
    { actions: READ, resource: "table", folders: ["login/*", ...CONFIG_FOR_LOGINS] },
    { actions: WRITE, resource: "table", folders: ["login/*"] },
    { actions: ["kms:GetPublicKey", "kms:Sign"], resource: "signing keys" },
  ],
  admin: [
    { actions: [...READ, ...WRITE], resource: "table", folders: ["config/*", "login/*"] },
    { actions: ["kms:GetPublicKey"], resource: "signing keys" },
  ],
  webhook: [],
};

/** SST's own also trusts the whole account, so anyone there with a broad sts:AssumeRole could sign tokens. */
export const TRUST_POLICY = {
  Version: "2012-10-17",
  Statement: [{ Effect: "Allow", Action: "sts:AssumeRole", Principal: { Service: "lambda.amazonaws.com" } }],
} as const;

/** An IAM statement that allows, in SST's form. `Arn` is a string, or a value that a deploy will know later. */
export interface Statement<Arn> {
  actions: string[];
  resources: Arn[];
  conditions: { test: string; variable: string; values: string[] }[];
}

export function statementsFor<Arn>(role: Role, arns: Record<Grant["resource"], Arn[]>): Statement<Arn>[] {
  return GRANTS[role].map(({ actions, resource, folders }) => ({
    actions,
    resources: arns[resource],
    conditions: folders
      ? [{ test: "ForAllValues:StringLike", variable: "dynamodb:LeadingKeys", values: folders }]
      : [],
  }));
}
