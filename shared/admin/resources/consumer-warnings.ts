import { consumerOf } from "../../consumers/all.ts";
import type { Consumer } from "../../consumers/consumer.ts";
import { type Connection, formatOf } from "../../model/configuration.ts";
import type { SigningAlgorithm } from "../../model/signing-key.ts";
import type { Services } from "../../services.ts";

/** Why the system that a connection is for would refuse its tokens, or take them without their binding. */
export async function consumerWarnings(
  services: Services,
  connection: Pick<Connection, "audience" | "token_format" | "require_binding">,
  sub?: string,
  consumer: Consumer | undefined = consumerOf(connection.audience),
): Promise<string[]> {
  if (!consumer) return [];
  const { audience: aud, require_binding } = connection;
  const token = { aud, sub, format: formatOf(connection), algorithms: await signingAlgorithms(services) };
  return [
    ...(consumer.limits?.broken(token) ?? []),
    ...(require_binding.length > 0
      ? [
          `${consumer.label} checks no binding, so require_binding does not protect a token that is sent there.`,
        ]
      : []),
  ];
}

/** Of the active key, and of those that will follow it. A connection can be saved while they cannot be read. */
async function signingAlgorithms({ keyRing }: Services): Promise<SigningAlgorithm[]> {
  const schedule = await keyRing.schedule().catch(() => []);
  return schedule.filter(({ state }) => state === "active" || state === "pending").map(({ key }) => key.alg);
}
