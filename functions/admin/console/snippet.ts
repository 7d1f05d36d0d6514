import type { CredentialSteps } from "../../../shared/identity/common/console-facts.ts";
import { identityType } from "../../../shared/identity/registry.ts";
import { shellQuoted } from "../../../shared/util/text.ts";
import { LOGIN_PATH } from "../../identity/login.ts";
import type { MethodView } from "./view/health.ts";

/** The script is for any POSIX shell, with curl and jq. It leaves the issued token in CV_JWT. */
export function loginSnippet(
  issuer: string,
  { type, client_id, audience, config }: Pick<MethodView, "type" | "client_id" | "audience" | "config">,
): Pick<CredentialSteps, "setup" | "script"> {
  const { verifier, console: facts } = identityType(type);
  const { setup, script, loginFields, afterLogin } = facts.credentialSteps(audience, config);
  const { format, values } = loginFields ?? {
    format: `"${verifier.credentialField}": "%s"`,
    values: '"$TOKEN"',
  };
  // Through a pipe, so that the credential is in no process's arguments. A refusal prints its link.
  const login = `CV_JWT=$(printf ${shellQuoted(`{"client_id": "${client_id}", ${format}}`)} ${values} |
  curl -sS ${shellQuoted(issuer + LOGIN_PATH)} -d @- |
  jq -er '.cv_jwt // error(.message)')`;
  return { setup, script: [script, login, afterLogin].filter(Boolean).join("\n") };
}
