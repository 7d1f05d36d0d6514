import { type FileHandle, open } from "node:fs/promises";
import * as v from "valibot";
import { parseJsonAs, readFileIfThere, writePrivateFile } from "../private-files.ts";

/**
 * How far a store has come. Every batch puts its mark in the store, and the receipt, a file outside the store,
 * takes the same mark before the batch is acknowledged. So a sound store is never behind its receipt.
 */
export interface Mark {
  store: string;
  writes: number;
}

/** Lower than every other key, so that it is the first entry of each table that holds it. */
export const MARK_KEY = "\0mark";

const receiptSchema = v.object({
  format: v.literal(1),
  store: v.string(),
  writes: v.pipe(v.number(), v.safeInteger(), v.minValue(0)),
});

export function receiptPath(directory: string): string {
  return `${directory}-receipt`;
}

/** Of one length, and within one sector: overwriting it needs no space, and cannot be torn. */
function receiptText(mark: Mark): string {
  return `${JSON.stringify({ format: 1, ...mark }).padEnd(127)}\n`;
}

export async function readReceipt(directory: string): Promise<Mark | "missing" | "unreadable"> {
  const bytes = await readFileIfThere(receiptPath(directory));
  return bytes ? (parseJsonAs(receiptSchema, bytes) ?? "unreadable") : "missing";
}

/** A receipt for no writes, which any store satisfies. The next open gives its id to the store. */
export function startReceipt(directory: string): Promise<void> {
  return writePrivateFile(receiptPath(directory), receiptText({ store: crypto.randomUUID(), writes: 0 }));
}

export async function openReceipt(directory: string): Promise<{ file: FileHandle; mark: Mark }> {
  const found = await readReceipt(directory);
  const { store, writes } = typeof found === "string" ? { store: crypto.randomUUID(), writes: 0 } : found;
  // Also when it is there: an editor may have left it in another encoding or length.
  await writePrivateFile(receiptPath(directory), receiptText({ store, writes }));
  return { file: await open(receiptPath(directory), "r+"), mark: { store, writes } };
}

export async function updateReceipt(file: FileHandle, mark: Mark): Promise<void> {
  const text = receiptText(mark);
  if ((await file.write(text, 0)).bytesWritten < text.length) throw new Error("The receipt was cut short.");
}
