import type { Command } from "./command.ts";

interface CommandEntry {
  summary: string;
  /** Loaded on use, so that a workload's command starts without the server. */
  load(): Promise<{ run: Command }>;
}

/** By who uses them, as --help lists them. */
export const COMMANDS_BY_USER: Record<string, Record<string, CommandEntry>> = {
  "For a first look": {
    demo: {
      summary: "Watch all six identity types log in, or start a service to practise on",
      load: () => import("./demo/demo.ts"),
    },
  },
  "For workloads, which need a token": {
    token: { summary: "Print a token for this workload", load: () => import("./workload/token.ts") },
    exec: {
      summary: "Run a command with a token, or with access to a cloud",
      load: () => import("./workload/exec.ts"),
    },
    "aws-credentials": {
      summary: "Print AWS credentials, as a profile's credential_process",
      load: () => import("./workload/aws-credentials.ts"),
    },
    agent: {
      summary: "Keep a token fresh in a file, or serve it as Azure's IMDS",
      load: () => import("./workload/agent.ts"),
    },
  },
  "For admins, to say who may log in": {
    apply: {
      summary: "Make app connections and methods match a file",
      load: async () => ({ run: (await import("./admin/apply.ts")).apply }),
    },
    export: {
      summary: "Print app connections and methods as a file for apply",
      load: async () => ({ run: (await import("./admin/export.ts")).exportConfig }),
    },
    methods: {
      summary: "Manage, preview and tighten methods, and explain a login",
      load: async () => ({ run: (await import("./admin/methods.ts")).methods }),
    },
    "app-connections": {
      summary: "Manage app connections, and set up a cloud to trust one",
      load: async () => ({ run: (await import("./admin/connections.ts")).connections }),
    },
    inspect: {
      summary: "Decode a platform's credential, and propose a method that admits it",
      load: () => import("./workload/inspect.ts"),
    },
  },
  "For admins, to see who gets in and to shut them out": {
    workloads: {
      summary: "List the workloads that have logged in",
      load: async () => ({ run: (await import("./admin/workloads.ts")).workloads }),
    },
    refusals: {
      summary: "Show why a login failed",
      load: async () => ({ run: (await import("./admin/refusals.ts")).refusals }),
    },
    blocks: {
      summary: "Shut one workload out, or let it in again",
      load: async () => ({ run: (await import("./admin/blocks.ts")).blocks }),
    },
    revoke: {
      summary: "Revoke issued tokens",
      load: async () => ({ run: (await import("./admin/revoke.ts")).revoke }),
    },
  },
  "For admins, to govern the admins": {
    login: {
      summary: "Sign in through the browser, for the admin commands",
      load: async () => ({ run: (await import("./admin/login.ts")).login }),
    },
    logout: {
      summary: "Sign out of the admin commands",
      load: async () => ({ run: (await import("./admin/login.ts")).logout }),
    },
    whoami: {
      summary: "Show whose admin token this is",
      load: async () => ({ run: (await import("./admin/settings.ts")).whoami }),
    },
    admins: {
      summary: "Manage and suspend named admins",
      load: async () => ({ run: (await import("./admin/admins.ts")).admins }),
    },
    approvals: {
      summary: "Approve or reject changes under dual control",
      load: async () => ({ run: (await import("./admin/approvals.ts")).approvals }),
    },
    settings: {
      summary: "Set single sign-on, dual control, the bootstrap token and the inventory",
      load: async () => ({ run: (await import("./admin/settings.ts")).settings }),
    },
    audit: {
      summary: "List, export or verify the audit trail",
      load: async () => ({ run: (await import("./admin/audit.ts")).audit }),
    },
  },
  "For operators, who run the service": {
    serve: { summary: "Run the service", load: () => import("./serve.ts") },
    doctor: {
      summary: "Check a deployment from outside, and say how to fix each fault",
      load: () => import("./doctor/doctor.ts"),
    },
    store: { summary: "Create the DynamoDB table", load: () => import("./store.ts") },
    keys: {
      summary: "List, rotate or withdraw signing keys",
      load: async () => ({ run: (await import("./admin/keys.ts")).keys }),
    },
    secret: {
      summary: "Encrypt stored credentials anew, after a change of TOKENFERRY_SECRET",
      load: async () => ({ run: (await import("./admin/secret.ts")).secret }),
    },
    backup: {
      summary: "Save all configuration, with its ids",
      load: async () => ({ run: (await import("./admin/backup.ts")).backup }),
    },
    restore: {
      summary: "Restore a backup into any store",
      load: async () => ({ run: (await import("./admin/backup.ts")).restore }),
    },
  },
  "For operators of a Kubernetes cluster": {
    k8s: { summary: "Print the manifests that a cluster needs", load: () => import("./kubernetes/k8s.ts") },
    serviceaccount: {
      summary: "Let a Kubernetes service account log in",
      load: () => import("./kubernetes/serviceaccount.ts"),
    },
    "cluster-issuers": {
      summary: "Manage hosted issuers of self-managed clusters",
      load: async () => ({ run: (await import("./admin/cluster-issuers.ts")).clusterIssuers }),
    },
    jwks: { summary: "Turn a cluster's PEM keys into a JWKS", load: () => import("./kubernetes/jwks.ts") },
    webhook: {
      summary: "Run the admission webhook in a cluster",
      load: () => import("./kubernetes/webhook.ts"),
    },
    "csi-provider": {
      summary: "Mount tokens and secrets in pods, for the Secrets Store CSI driver",
      load: () => import("./kubernetes/csi-provider.ts"),
    },
  },
};

export const COMMANDS: Record<string, CommandEntry> = Object.assign({}, ...Object.values(COMMANDS_BY_USER));
