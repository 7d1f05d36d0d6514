import { literalOf } from "../../policy/regex-syntax.ts";
import { parsePrincipalArn, pathlessRoleArn } from "./arn.ts";
import type { AwsConfig } from "./config.ts";

/** An entry that names one role by an ARN with a path, as that role's sessions would show it. */
export function withoutRolePath(entry: string): string | undefined {
  if (!/\/.*\//.test(entry)) return undefined;
  // Never a regex: in `role/a|arn:…:role/b`, all between the first slash and the last would pass for a path.
  const arn = parsePrincipalArn(literalOf(entry) ?? (/^[\w+=,.@:/-]+$/.test(entry) ? entry : ""));
  return arn?.kind === "role" && arn.path !== "/" && !arn.name.includes(".+")
    ? pathlessRoleArn(arn)
    : undefined;
}

export function isPatternWithRolePath(entry: string): boolean {
  return withoutRolePath(entry) === undefined && /:role\/[^|]*\//.test(entry.replace(/\[[^\]]*\]/g, ""));
}

/** The subject of all that a method admits, if its one entry names a role or a user. */
export function fixedSubject({ allowed_arns: [entry = "", another] }: AwsConfig): string | undefined {
  const arn = literalOf(entry) ?? "";
  const principal = another === undefined ? parsePrincipalArn(arn) : undefined;
  if (!principal) return undefined;
  return principal.kind === "role" || principal.session !== undefined ? pathlessRoleArn(principal) : arn;
}
