import { ANY_PATH } from "../../../policy/review/open-rules.ts";
import { exactClaims, type SharedIssuer, startingWith } from "../../../policy/review/pinning.ts";
import { withAudience } from "../../common/console-facts.ts";
import { noteIf } from "../../common/proposal.ts";
import { GITHUB_QUESTIONS } from "../questions.ts";
import type { Vendor } from "../vendor.ts";
import { REGEX_NOTE, sharedPlatform } from "./shared-platform.ts";

const GITHUB_ISSUER = "https://token.actions.githubusercontent.com";

const OWNER: SharedIssuer = {
  name: "GitHub",
  // Not job_workflow_ref: a stranger's repository can call your public reusable workflow.
  pins: new Map([
    ["sub", startingWith(/^repo:[\w-]+[/@]|^repository_(owner|owner_id|id):[\w-]+[:@]/)],
    ["repository", startingWith(/^[\w-]+\//)],
    ["workflow_ref", startingWith(/^[\w-]+\//)],
    ...exactClaims("repository_owner", "repository_owner_id", "repository_id", "enterprise", "enterprise_id"),
  ]),
  cure: `Start the subject with repo:<owner>/, or add a rule on repository_owner_id, repository_id or repository. ${REGEX_NOTE}`,
};

const actions: Vendor = {
  shared: {
    addresses: ["token.actions.githubusercontent.com"],
    owner: OWNER,
  },
  examples: () => ({
    sub: ANY_PATH.map((path, n) => `repo:${path}:${n ? "pull_request" : "ref:refs/heads/main"}`),
    repository: ANY_PATH,
  }),
  proposal: {
    name: "github",
    marker: "repository_owner",
    namedBy: "repository",
    pins: ["repository_owner_id", "repository_id", "workflow_ref"],
    notes: (subject) =>
      noteIf(
        subject.endsWith(":pull_request"),
        "This is a pull request's token: whoever can open one from a branch decides what the job does.",
      ),
  },
  preset: {
    id: "github",
    group: "CI and other issuers",
    label: "GitHub Actions",
    summary: "A workflow, by repository, branch or environment",
    advice: "GitHub vouches for anyone, so name your own repository.",
    asks: [],
    questions: GITHUB_QUESTIONS,
    config: { expected_issuer: GITHUB_ISSUER },
    examples: { subject: "repo:acme/ledger:ref:refs/heads/main" },
    claims: [
      "repository_id",
      "repository_owner_id",
      "repository",
      "ref",
      "environment",
      "workflow_ref",
      "event_name",
    ],
  },
  credentialSteps(issuer, audience) {
    if (!`${issuer}/`.startsWith(`${GITHUB_ISSUER}/`) && !issuer.endsWith("/_services/token"))
      return undefined;
    const script = `TOKEN=$(curl -fsSG -H "Authorization: Bearer $ACTIONS_ID_TOKEN_REQUEST_TOKEN" \\
  "$ACTIONS_ID_TOKEN_REQUEST_URL" --data-urlencode "audience=$AUDIENCE" | jq -r .value)`;
    return {
      setup: { where: "In the workflow's job:", yaml: "permissions:\n  id-token: write" },
      tokenFlags: { audience },
      usesAction: true,
      script: withAudience(audience, script),
      afterLogin: 'echo "::add-mask::$CV_JWT"',
    };
  },
};

const vstoken: Vendor = {
  shared: {
    addresses: ["vstoken.actions.githubusercontent.com"],
    owner: { ...OWNER, unpinned: "refused unless stored" },
  },
};

const auditLog = sharedPlatform({
  name: "GitHub's audit log streaming",
  addresses: ["oidc-configuration.audit-log.githubusercontent.com"],
  subjects: ["https://github.com/<enterprise>"],
});

export const GITHUB: Vendor[] = [actions, vstoken, auditLog];
