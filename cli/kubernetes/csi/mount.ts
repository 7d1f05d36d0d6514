import { createHmac, randomBytes } from "node:crypto";
import type { ServerUnaryCall } from "@grpc/grpc-js";
import { shown } from "../../../client/errors.ts";
import { abandonAfter, REQUEST_DEADLINE_MS } from "../../../shared/util/deadline.ts";
import { sha256 } from "../../../shared/util/digest.ts";
import { Outage } from "../../../shared/util/errors.ts";
import { canonicalJson } from "../../../shared/util/json.ts";
import type { Log } from "../../../shared/util/log.ts";
import { utf8 } from "../../../shared/util/text.ts";
import { elapsedMs, isoTime } from "../../../shared/util/time.ts";
import { inBatches } from "../../in-batches.ts";
import { type Attributes, type PodToken, podTokenOf, readAttributes } from "./attributes.ts";
import { asMountError, cancelled, MountError } from "./failure.ts";
import { type Parameters, readParameters } from "./parameters.ts";
import type { MountedFile, MountReply, MountRequest } from "./protocol.ts";
import { type Caller, MountQueue } from "./queue.ts";
import { fetchSecret, type SecretsApi, TokenRejected } from "./secrets.ts";
import { type LoginTarget, MIN_LIFE_MS, VolumeTokens } from "./volume-tokens.ts";

export const MOUNT_EVENT = "mount";
/** With the token, the paths and the versions, a reply stays under the 4 MiB that the driver takes. */
const MAX_SECRET_BYTES = 4_000_000;
const SHORT_LIFE = `The token lasts under ${MIN_LIFE_MS / 60_000} minutes, so its file can expire between the driver's polls. Raise the method's token_ttl_seconds.`;

/** All of this comes from flags. No request can change it. */
export interface Provider extends LoginTarget {
  /** Of the pods' tokens. */
  audience: string;
  secretsApi: SecretsApi | undefined;
  log: Log;
}

interface Volume extends Parameters {
  /** Stands for the pod's uid and all parameters. */
  key: string;
  podToken: PodToken;
}

interface Call extends Caller {
  /** Work goes on after the deadline or a hang-up, so it asks before each outside call. */
  throwIfClosed(): void;
}

interface Filled {
  files: MountedFile[];
  token: "cached" | "new";
  warning?: string | undefined;
}

/** Answers the driver's Mount calls, and logs each. It throws nothing but MountError. */
export class Mounter {
  readonly #provider: Provider;
  readonly #tokens: VolumeTokens;
  readonly #queue = new MountQueue();
  /** Versions can be read in the cluster, where a plain hash would let anyone test guesses at a secret. */
  readonly #versionKey = randomBytes(32);

  constructor(provider: Provider) {
    this.#provider = provider;
    this.#tokens = new VolumeTokens(provider);
  }

  async mount(rpc: ServerUnaryCall<MountRequest, MountReply>): Promise<MountReply> {
    // The library says "cancelled" at the end of every call, also of one that was answered.
    const closed = new Promise<void>((resolve) => rpc.once("cancelled", () => resolve()));
    const throwIfClosed = (): void => {
      if (rpc.cancelled) throw cancelled();
    };
    const { log, now } = this.#provider;
    const startedAt = performance.now();
    let pod: Attributes["pod"] | undefined;
    const record = (result: Record<string, unknown>): void =>
      log({
        event: MOUNT_EVENT,
        time: isoTime(now()),
        ...(pod && { namespace: shown(pod.namespace), pod: shown(pod.name), pod_uid: shown(pod.uid) }),
        ...result,
        duration_ms: elapsedMs(startedAt),
      });

    try {
      const attributes = readAttributes(rpc.request.attributes);
      pod = attributes.pod;
      const volume = await this.#volumeOf(attributes);
      const call = { pod, closed, throwIfClosed };
      const load = { bytes: rpc.request.attributes.length, hasSecrets: volume.secrets.length > 0 };
      const { files, token, warning } = await abandonAfter(REQUEST_DEADLINE_MS, tooSlow, async () => {
        const filled = await this.#queue.inTurnOfPod(call, load, () => this.#fill(volume, call));
        await this.#queue.turnToReply(call);
        return filled;
      });
      record({ outcome: "mounted", files: files.length, token, warning });
      return {
        files,
        objectVersions: files.map((file) => ({ id: file.path, version: this.#versionOf(volume, file) })),
      };
    } catch (thrown) {
      const error = asMountError(thrown);
      record({ outcome: error.status.toLowerCase(), detail: error.message });
      throw error;
    }
  }

  async #volumeOf(attributes: Attributes): Promise<Volume> {
    const podToken = podTokenOf(attributes, this.#provider.audience);
    const parameters = readParameters(attributes.parameters);
    // With secrets, the service issues a token for --secrets-audience, or none.
    const resource = parameters.secrets.length > 0 ? this.#secretsApi().audience : parameters.login.resource;
    return {
      ...parameters,
      login: { ...parameters.login, resource },
      podToken,
      key: await sha256(canonicalJson([attributes.pod.uid, attributes.parameters])),
    };
  }

  #secretsApi(): SecretsApi {
    const { secretsApi } = this.#provider;
    if (secretsApi) return secretsApi;
    throw new MountError(
      "FAILED_PRECONDITION",
      "The volume lists secrets, but the provider has no --secrets-url.",
    );
  }

  async #fill(volume: Volume, call: Call): Promise<Filled> {
    const { key, podToken, login, tokenFile } = volume;
    const cached = await this.#tokens.cached(key, podToken);
    try {
      if (cached) return { files: await this.#filesOf(volume, cached, call), token: "cached" };
    } catch (error) {
      // It may have been revoked, or its key withdrawn.
      if (!(error instanceof TokenRejected)) throw error;
    }
    call.throwIfClosed();
    const askedAt = this.#provider.now();
    const { token, expiresAt } = await this.#tokens.renew(key, podToken, login);
    const isShort = tokenFile !== undefined && expiresAt - askedAt < MIN_LIFE_MS;
    const files = await this.#filesOf(volume, token, call);
    return { files, token: "new", warning: isShort ? SHORT_LIFE : undefined };
  }

  async #filesOf(volume: Volume, token: string, call: Call): Promise<MountedFile[]> {
    const { tokenFile, secrets, mode } = volume;
    const files = tokenFile === undefined ? [] : [{ path: tokenFile, mode, contents: utf8.encode(token) }];
    if (secrets.length === 0) return files;
    return [...files, ...(await this.#queue.inTurnToFetch(call, () => this.#secretsOf(volume, token, call)))];
  }

  /** Secrets are never kept: each poll brings their current values, and lets the API decide anew. */
  async #secretsOf({ secrets, mode }: Volume, token: string, call: Call): Promise<MountedFile[]> {
    let total = 0;
    const fetched = await inBatches([...new Set(secrets.map(({ name }) => name))], async (name) => {
      call.throwIfClosed();
      const contentsOf = await fetchSecret(this.#secretsApi(), name, token);
      return secrets
        .filter((secret) => secret.name === name)
        .map(({ file, field }) => {
          const contents = contentsOf(field);
          total += contents.length;
          if (total > MAX_SECRET_BYTES)
            throw new MountError(
              "RESOURCE_EXHAUSTED",
              `The secrets pass ${MAX_SECRET_BYTES / 1e6} MB together, which the driver would not take. Use a second volume with a class of its own.`,
            );
          return { path: file, mode, contents };
        });
    });
    return fetched.flat();
  }

  /** It differs by volume and path too, so nobody can see that two files are equal. */
  #versionOf({ key }: Volume, { path, contents }: MountedFile): string {
    return createHmac("sha256", this.#versionKey)
      .update(`${key}\0${path}\0`)
      .update(contents)
      .digest("hex")
      .slice(0, 32);
  }
}

function tooSlow(): Outage {
  return new Outage(
    "deadline_passed",
    `Tokenferry, the secrets API and the wait for a turn together took more than ${REQUEST_DEADLINE_MS / 1000} s.`,
  );
}
