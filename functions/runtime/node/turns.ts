/** Lets a few tasks run at once, and the others in the order in which they came. */
export class Turns {
  readonly #waiting = new Set<() => void>();
  #free: number;

  constructor(atOnce: number) {
    this.#free = atOnce;
  }

  /** While the task waits, `onWait` is told how to take it out of the line, with an error. */
  async run<Result>(
    task: () => Promise<Result>,
    onWait: (giveUp: (error: Error) => void) => void,
  ): Promise<Result> {
    if (this.#free > 0) this.#free--;
    else {
      await new Promise<void>((start, reject) => {
        this.#waiting.add(start);
        onWait((error) => this.#waiting.delete(start) && reject(error));
      });
    }
    try {
      return await task();
    } finally {
      this.#passOn();
    }
  }

  #passOn(): void {
    const [next] = this.#waiting;
    if (!next) {
      this.#free++;
      return;
    }
    this.#waiting.delete(next);
    next();
  }
}
