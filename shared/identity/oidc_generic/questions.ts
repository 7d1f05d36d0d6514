import { withoutUndefined } from "../../util/json.ts";
import type { ConfigField, Preset } from "../common/console-facts.ts";
import { answerTo, field } from "../common/form-fields.ts";

// What the presets of CI systems ask. The answers become claim rules, which hold for every form of the subject.

const BRANCH: ConfigField = field("branch", "Branch", "line", {
  example: "main",
  help: "`*` is a wildcard. With neither this nor an environment, any branch, tag or pull request can log in.",
});
const ENVIRONMENT: ConfigField = field("environment", "Environment", "line", {
  example: "production",
  help: "Only a job that deploys to it can log in.",
});

function idField(name: string, label: string, where: string): ConfigField {
  return field(name, label, "number", { help: `With it, a later owner of the name cannot log in. ${where}` });
}

function idIn(name: string, answers: Record<string, string>): string | undefined {
  return answerTo(name, answers, /^\d*$/, "must be a number.") || undefined;
}

export const GITHUB_QUESTIONS: Preset["questions"] = {
  fields: [
    field("owner", "Owner", "line", {
      example: "acme",
      isRequired: true,
      help: "The user or organisation, in GitHub's own letter case.",
    }),
    field("repository", "Repository", "line", {
      example: "ledger",
      isRequired: true,
      help: "Without the owner. `*` is a wildcard.",
    }),
    BRANCH,
    ENVIRONMENT,
    idField("repository_id", "Repository id", "See `gh api repos/acme/ledger --jq .id`"),
  ],
  rulesFrom(answers) {
    const owner = answerTo("owner", answers, /^[\w-]+$/, "must be one name, with no slash or wildcard.");
    const repository = answers.repository?.replace(new RegExp(`^${owner}/`), "") ?? "";
    const name = answerTo(
      "repository",
      { repository },
      /^[\w.*-]+$/,
      "must be its name alone, such as ledger.",
    );
    const { branch, environment } = answers;
    return {
      custom_claim_rules: withoutUndefined({
        repository: `${owner}/${name}`,
        repository_id: idIn("repository_id", answers),
        ref: branch ? (branch.startsWith("refs/") ? branch : `refs/heads/${branch}`) : undefined,
        environment: environment || undefined,
      }),
    };
  },
};

export const GITLAB_QUESTIONS: Preset["questions"] = {
  fields: [
    field("project", "Project", "line", {
      example: "acme/ledger",
      isRequired: true,
      help: "Its path, with its groups. After the first group, `*` is a wildcard.",
    }),
    BRANCH,
    ENVIRONMENT,
    idField("project_id", "Project id", "It is on the project's overview page."),
  ],
  rulesFrom(answers) {
    const { branch, environment } = answers;
    return {
      custom_claim_rules: withoutUndefined({
        project_path: answerTo(
          "project",
          answers,
          /^[\w.-]+(\/[\w.*-]+)+$/,
          "must be a path such as acme/ledger.",
        ),
        project_id: idIn("project_id", answers),
        // A tag can have a branch's name.
        ref_type: branch ? "branch" : undefined,
        ref: branch?.replace(/^refs\/heads\//, "") || undefined,
        environment: environment || undefined,
      }),
    };
  },
};
