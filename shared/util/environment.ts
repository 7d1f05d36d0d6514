/** Environment variables, or a Worker's vars and secrets. */
export type Environment = Readonly<Record<string, string | undefined>>;

/**
 * Trimmed, because a secret often keeps the line break of the file that it came from. Empty counts as unset, which
 * is how CI systems pass a variable that is not defined.
 */
export function variable(env: Environment, name: string): string | undefined {
  return env[name]?.trim() || undefined;
}
