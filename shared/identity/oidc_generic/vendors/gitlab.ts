import type { Pin } from "../../../policy/review/constraints.ts";
import { ANY_NAME, ANY_PATH } from "../../../policy/review/open-rules.ts";
import { exactClaims, type SharedIssuer, startingWith } from "../../../policy/review/pinning.ts";
import { yamlQuoted } from "../../common/console-facts.ts";
import { GITLAB_QUESTIONS } from "../questions.ts";
import type { Vendor } from "../vendor.ts";
import { REGEX_NOTE } from "./shared-platform.ts";

const inOneGroup = startingWith(/^[\w.-]+\//);

const OWNER: SharedIssuer = {
  name: "GitLab.com",
  pins: new Map([
    ["sub", startingWith(/^project_path:[\w.-]+\/|^project_id:\d+:/)],
    // For a merge request, the plain claims name its source project, and job_* the project that runs the job.
    ...["", "job_"].flatMap((whose): [string, Pin][] => [
      [`${whose}project_path`, inOneGroup],
      [`${whose}namespace_path`, (prefix, ...rule) => prefix.whole || inOneGroup(prefix, ...rule)],
      ...exactClaims(`${whose}project_id`, `${whose}namespace_id`),
    ]),
  ]),
  cure: `Start the subject with project_path:<group>/, or add a rule on namespace_id, project_id, job_project_id or project_path. ${REGEX_NOTE}`,
};

const gitlab: Vendor = {
  shared: {
    addresses: ["gitlab.com"],
    owner: OWNER,
  },
  examples: () => ({
    sub: ANY_PATH.map(
      (path, n) => `project_path:${path}:ref_type:${n ? "tag" : "branch"}:ref:${ANY_NAME[n]}`,
    ),
    project_path: ANY_PATH,
    job_project_path: ANY_PATH,
  }),
  proposal: {
    name: "gitlab",
    marker: "project_path",
    namedBy: "project_path",
    pins: ["namespace_id", "project_id", "job_project_id", "ref_protected", "environment"],
  },
  preset: {
    id: "gitlab",
    group: "CI and other issuers",
    label: "GitLab",
    summary: "A CI job, on GitLab.com or your own instance",
    advice: "The issuer is your instance's URL.",
    asks: ["expected_issuer"],
    questions: GITLAB_QUESTIONS,
    config: { expected_issuer: "https://gitlab.com" },
    examples: { subject: "project_path:acme/ledger:ref_type:branch:ref:main" },
    claims: ["project_id", "namespace_id", "project_path", "ref", "ref_protected", "environment"],
  },
  credentialSteps(issuer, audience) {
    if (!issuer.startsWith("https://gitlab.")) return undefined;
    const yaml = `id_tokens:\n  TOKENFERRY_ID_TOKEN:\n    aud: ${yamlQuoted(audience)}`;
    return {
      setup: { where: "In the job, in .gitlab-ci.yml:", yaml },
      tokenFlags: {},
      script: "TOKEN=$TOKENFERRY_ID_TOKEN",
    };
  },
};

const jihu: Vendor = {
  shared: {
    addresses: ["jihulab.com"],
    owner: { ...OWNER, name: "JiHu GitLab", unpinned: "refused unless stored" },
  },
};

export const GITLAB: Vendor[] = [gitlab, jihu];
