/** Lines wait this long for others, which under load saves a system call for each login. */
const GATHER_MS = 5;
const RETRY_MS = 1000;
/** A reader that takes nothing for this long no longer keeps the process from ending. */
const PATIENCE_MS = 2000;
export const MAX_WAITING_CHARACTERS = 4 * 1024 * 1024;
const NEWLINE = 10;

export interface Output {
  /** Returns how many bytes it took, or throws: EAGAIN when a reader is behind. */
  write(bytes: Buffer): number;
  /** The line that stands for those which were lost. */
  describeLoss(lines: number): string;
  /** Called once for each spell of losses. */
  onFirstLoss?(cause: string): void;
}

/** Writes lines to an output that may fail or stall. It never throws, and holds a bounded amount. */
export class LineWriter {
  readonly #output: Output;
  #waiting = "";
  #sending = Buffer.alloc(0);
  /** How many lost lines `#sending` reports, if it is such a report. */
  #reporting = 0;
  #lost = 0;
  #isMidLine = false;
  #stalledSince: number | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isDueSoon = false;

  constructor(output: Output) {
    this.#output = output;
  }

  add(line: string): void {
    if (this.#waiting.length < MAX_WAITING_CHARACTERS) this.#waiting += `${line}\n`;
    else this.#lose(1, "its reader is too far behind");
    if (!this.#isDueSoon) this.#flushIn(GATHER_MS);
  }

  flush(): void {
    clearTimeout(this.#timer);
    this.#isDueSoon = false;
    try {
      while (this.#sending.length > 0 || this.#takeNext()) {
        const taken = this.#output.write(this.#sending);
        this.#isMidLine = this.#sending[taken - 1] !== NEWLINE;
        this.#sending = this.#sending.subarray(taken);
        this.#stalledSince = undefined;
      }
    } catch (error) {
      const { code = "an error" } = error as NodeJS.ErrnoException;
      if (code === "EAGAIN") this.#awaitReader();
      else this.#dropAll(code);
    }
  }

  #takeNext(): boolean {
    this.#reporting = this.#lost;
    this.#lost = 0;
    const text = this.#reporting > 0 ? `${this.#output.describeLoss(this.#reporting)}\n` : this.#waiting;
    if (text === "") return false;
    if (this.#reporting === 0) this.#waiting = "";
    this.#sending = Buffer.from(this.#isMidLine ? `\n${text}` : text);
    return true;
  }

  #awaitReader(): void {
    this.#stalledSince ??= Date.now();
    if (Date.now() - this.#stalledSince < PATIENCE_MS) this.#flushIn(GATHER_MS);
    else this.#flushIn(RETRY_MS).unref();
  }

  #dropAll(cause: string): void {
    // A line that lacks only its line break gets it when writing resumes.
    const linesIn = (text: string): number => text.split("\n").filter(Boolean).length;
    const unsent = linesIn(this.#sending.toString());
    this.#lose(linesIn(this.#waiting) + unsent * (this.#reporting || 1), cause);
    this.#reporting = 0;
    this.#waiting = "";
    this.#sending = Buffer.alloc(0);
    // So that the loss is reported even if no other line comes.
    this.#flushIn(RETRY_MS).unref();
  }

  #lose(lines: number, cause: string): void {
    if (this.#lost + this.#reporting === 0) this.#output.onFirstLoss?.(cause);
    this.#lost += lines;
  }

  #flushIn(delayMs: number): NodeJS.Timeout {
    clearTimeout(this.#timer);
    this.#isDueSoon = delayMs === GATHER_MS;
    this.#timer = setTimeout(() => this.flush(), delayMs);
    return this.#timer;
  }
}
