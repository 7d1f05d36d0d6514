import { Outage } from "./errors.ts";

/** Recording why a login failed may take a second more. */
export const LOGIN_DEADLINE_MS = 12_000;
/** Inside a Lambda's timeout, which would end the request with the gateway's 500 and no log line. */
export const REQUEST_DEADLINE_MS = 25_000;

/** Throws once the caller has been answered. Work goes on after that, so it asks before it changes anything. */
export type ThrowIfLate = () => void;

/** Each outside call has its own deadline. This one is for many calls that each come just in time. */
export function withDeadline<Result>(
  milliseconds: number,
  work: (throwIfLate: ThrowIfLate) => Promise<Result>,
): Promise<Result> {
  const lateError = (): Outage =>
    new Outage(
      "deadline_passed",
      `The request was not done within ${milliseconds / 1000} s. See the upstream latency metrics for what is slow.`,
    );
  return abandonAfter(milliseconds, lateError, work);
}

/** Rejects with `lateError` when the time is up. The work is not stopped. */
export function abandonAfter<Result>(
  milliseconds: number,
  lateError: () => Outage,
  work: (throwIfLate: ThrowIfLate) => Promise<Result>,
): Promise<Result> {
  return new Promise((resolve, reject) => {
    let late: Outage | undefined;
    const timer = setTimeout(() => {
      late = lateError();
      reject(late);
    }, milliseconds);
    const throwIfLate = (): void => {
      if (late) throw late;
    };
    const run = async (): Promise<void> => {
      try {
        resolve(await work(throwIfLate));
      } finally {
        clearTimeout(timer);
      }
    };
    run().catch(reject);
  });
}
