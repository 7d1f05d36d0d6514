import { sleep } from "./async.ts";

/** Awaited before each piece of long work, with about how many microseconds that piece can take. */
export type Pace = (microseconds: number) => Promise<void> | undefined;

const TURN_MICROSECONDS = 10_000;

/**
 * Lets other requests run whenever a turn's worth of work has added up, and then calls `onResume`.
 * It goes by estimates, because a Worker's clock stands still during CPU work.
 */
export function createPace(onResume?: () => void): Pace {
  let spent = 0;
  return (microseconds) => {
    spent += microseconds;
    if (spent <= TURN_MICROSECONDS) return undefined;
    spent = microseconds;
    return sleep(0).then(onResume);
  };
}

/** For judging methods. One count serves all of that work, so that it adds up over a list of methods. */
export const paceAnalysis: Pace = createPace();
