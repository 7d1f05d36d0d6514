import type { Services } from "../../services.ts";
import { WITHDRAWN_KEYS } from "../../signing/key-records.ts";
import { describeHeldBack, describeUnloaded, type KeyStatus } from "../../signing/key-status.ts";
import { put, readValue } from "../../store/record-io.ts";
import { notFound } from "../../util/errors.ts";
import { isoTime } from "../../util/time.ts";
import { type AdminContext, type Resource, submit } from "../changes/submit.ts";

export interface Withdrawal {
  withdrawn_at: string;
}

/** Its id is the key's kid. A withdrawal is for good. */
export const keyWithdrawals: Resource<Withdrawal> = {
  kind: "key_withdrawal",
  label: "key withdrawal",
  describe: (withdrawal) => ({ ...withdrawal }),
  isUrgent: ({ before }) => before === null,

  async load({ store }, kid) {
    const time = (await readValue(store, WITHDRAWN_KEYS))?.[kid];
    return time === undefined ? undefined : { withdrawn_at: isoTime(time) };
  },

  async stage({ services, writes }, { id, after }) {
    const withdrawn = await readValue(services.store, WITHDRAWN_KEYS);
    if (after) writes.push(put(WITHDRAWN_KEYS, { ...withdrawn, [id]: Date.parse(after.withdrawn_at) }));
  },
};

export interface KeyView {
  kid: string;
  alg: string;
  source: string;
  state: string;
  published_at: string | null;
  signs_from: string | null;
  retires_at: string | null;
  withdrawn_at: string | null;
}

export interface KeyReport {
  items: KeyView[];
  /** Each key that fails or is held back, and why. A key that was never loaded has no kid, and is only here. */
  warnings: string[];
}

export async function reportKeys({ keyRing }: Services): Promise<KeyReport> {
  const status = await keyRing.ledger.latestStatus();
  const shown = (time: number | undefined): string | null => (time === undefined ? null : isoTime(time));
  const items = status.schedule.map(
    ({ key: { kid, alg, source }, state, publishedAt, changesAt, withdrawnAt }) => ({
      kid,
      alg,
      source,
      state,
      published_at: shown(publishedAt),
      signs_from: shown(state === "pending" ? changesAt : undefined),
      retires_at: shown(state === "retiring" ? changesAt : undefined),
      withdrawn_at: shown(withdrawnAt),
    }),
  );
  return { items, warnings: warningsOf(status) };
}

export async function listKeys(services: Services): Promise<KeyView[]> {
  return (await reportKeys(services)).items;
}

function warningsOf(status: KeyStatus): string[] {
  const { unloaded, conflict, jwksProblem, facts } = status;
  if (conflict) return [conflict];
  const failures = Object.entries(facts.notes.failures)
    .filter(
      ([source, { detail }]) => !unloaded.some((key) => key.source === source && key.problem === detail),
    )
    .map(([source, { detail, at }]) => `${source} failed at ${isoTime(at)}. ${detail}`);
  return [
    ...(jwksProblem ? [`The JWKS answers 503. ${jwksProblem}`] : []),
    ...unloaded.map(describeUnloaded).filter((text) => !jwksProblem?.includes(text)),
    ...failures,
    ...describeHeldBack(status),
    ...describeLacking(status),
  ];
}

/** The other side of a key that is held back, since an admin's request may reach either server. */
function describeLacking({ peers, names, facts }: KeyStatus): string[] {
  const over = [...facts.history.retired, ...Object.keys(facts.withdrawn)];
  const harmless = [...names, ...over.map((kid) => facts.notes.identities[kid]?.name)];
  return Object.values(peers).flatMap((peer) =>
    peer.names
      .filter((name) => !harmless.includes(name))
      .map(
        (name) =>
          `The tokenferry serve on ${peer.holder} has the key ${name}, which cannot sign while this instance lacks it. Give every instance the same key file or the same KMS keys.`,
      ),
  );
}

/** Even the last key: no logins are better than forged ones. It need not be loaded, if the store knows its kid. */
export async function withdrawKey(context: AdminContext, kid: string): Promise<void> {
  const { services } = context;
  const { schedule, facts } = await services.keyRing.ledger.latestStatus();
  const stored = Object.keys({ ...facts.history.published, ...facts.notes.identities });
  if (!stored.includes(kid) && !schedule.some(({ key }) => key.kid === kid))
    throw notFound("signing key with this kid");
  await submit(context, keyWithdrawals, async () => {
    const before = (await keyWithdrawals.load(services, kid)) ?? null;
    return { id: kid, before, after: before ?? { withdrawn_at: isoTime(services.now()) } };
  });
}
