import { aws } from "./aws.ts";
import { azure } from "./azure.ts";
import type { Consumer } from "./consumer.ts";
import { google } from "./google.ts";
import { kubernetes } from "./kubernetes.ts";
import { vault } from "./vault.ts";

export const CONSUMERS = { aws, azure, google, kubernetes, vault } satisfies Record<string, Consumer>;

export type ConsumerName = keyof typeof CONSUMERS;
export const CONSUMER_NAMES = Object.keys(CONSUMERS) as ConsumerName[];

export function consumerNamed(name: unknown): ConsumerName | undefined {
  return CONSUMER_NAMES.find((known) => known === name);
}

/** The cloud that a connection is for, where its audience shows that. */
export function consumerOf(audience: string): Consumer | undefined {
  return Object.values(CONSUMERS).find(({ limits }) => limits?.isAudience(audience));
}
