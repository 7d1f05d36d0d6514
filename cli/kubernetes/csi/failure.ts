import { type FailureKind, LoginError } from "../../../client/errors.ts";
import { describeFault, Outage, RequestError } from "../../../shared/util/errors.ts";

/** Of gRPC's statuses, the driver retries UNAVAILABLE alone. The kubelet later repeats any mount that failed. */
type Status =
  | "INVALID_ARGUMENT"
  | "FAILED_PRECONDITION"
  | "UNAUTHENTICATED"
  | "PERMISSION_DENIED"
  | "NOT_FOUND"
  | "RESOURCE_EXHAUSTED"
  | "UNAVAILABLE"
  | "CANCELLED"
  | "INTERNAL";

/** The message becomes an event of the pod, so it holds no token, no secret and none of the API's words. */
export class MountError extends Error {
  readonly status: Status;

  constructor(status: Status, message: string) {
    super(message);
    this.status = status;
  }
}

export function cancelled(): MountError {
  return new MountError("CANCELLED", "The driver stopped waiting for this mount.");
}

const STATUS_BY_KIND: Record<FailureKind, Status> = {
  configuration: "FAILED_PRECONDITION",
  credential: "UNAUTHENTICATED",
  refused: "PERMISSION_DENIED",
  unavailable: "UNAVAILABLE",
};

export function asMountError(error: unknown): MountError {
  if (error instanceof MountError) return error;
  if (error instanceof LoginError)
    return new MountError(STATUS_BY_KIND[error.kind], error.message.replaceAll("\n", " "));
  if (error instanceof Outage) return new MountError("UNAVAILABLE", error.message);
  if (error instanceof RequestError) return new MountError("INVALID_ARGUMENT", error.message);
  return new MountError("INTERNAL", `The provider failed: ${describeFault(error)}`);
}
