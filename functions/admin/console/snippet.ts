import { type CredentialSteps, yamlQuoted } from "../../../shared/identity/common/console-facts.ts";
import { identityType } from "../../../shared/identity/registry.ts";
import { shellQuoted } from "../../../shared/util/text.ts";
import { LOGIN_PATH } from "../../identity/login.ts";
import type { MethodView } from "./view/health.ts";

interface Snippet extends Pick<CredentialSteps, "setup"> {
  /** A workflow's step, or a command that leaves the issued token in CV_JWT. */
  shortest: { isAction: boolean; text: string };
  /** The same for any POSIX shell, with curl and jq alone. */
  script: string;
}

function actionStep(inputs: Record<string, string>): string {
  const lines = Object.entries(inputs).map(([name, value]) => `    ${name}: ${yamlQuoted(value)}`);
  return ["- id: login", "  uses: <owner>/tokenferry@<commit>", "  with:", ...lines].join("\n");
}

function tokenCommand(flags: Record<string, string>, variables: Record<string, string> = {}): string {
  const environment = Object.entries(variables).map(([name, value]) => `${name}=${shellQuoted(value)} `);
  // With =, so that a value which starts with a dash is no flag.
  const options = Object.entries(flags).map(([name, value]) => ` \\\n  --${name}=${shellQuoted(value)}`);
  return `CV_JWT=$(${environment.join("")}tokenferry token${options.join("")})`;
}

export function loginSnippet(
  issuer: string,
  { type, client_id, audience, config }: Pick<MethodView, "type" | "client_id" | "audience" | "config">,
): Snippet {
  const { verifier, console: facts } = identityType(type);
  const {
    setup,
    tokenFlags,
    tokenVariables,
    usesAction = false,
    script,
    loginFields,
    afterLogin,
  } = facts.credentialSteps(audience, config);
  const { format, values } = loginFields ?? {
    format: `"${verifier.credentialField}": "%s"`,
    values: '"$TOKEN"',
  };
  // Through a pipe, so that the credential is in no process's arguments. A refusal prints its link.
  const login = `CV_JWT=$(printf ${shellQuoted(`{"client_id": "${client_id}", ${format}}`)} ${values} |
  curl -sS ${shellQuoted(issuer + LOGIN_PATH)} -d @- |
  jq -er '.cv_jwt // error(.message)')`;
  const settings = { url: issuer, "client-id": client_id, ...tokenFlags };
  const text = usesAction ? actionStep(settings) : tokenCommand(settings, tokenVariables);
  return {
    setup,
    shortest: { isAction: usesAction, text },
    script: [script, login, afterLogin].filter(Boolean).join("\n"),
  };
}
