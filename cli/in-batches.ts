/** A few at a time, in order, without the results that are undefined. No work is still running when it fails. */
export async function inBatches<Item, Result>(
  items: Item[],
  work: (item: Item) => Promise<Result | undefined>,
): Promise<Result[]> {
  const results: (Result | undefined)[] = [];
  for (let start = 0; start < items.length; start += 8) {
    const batch = items.slice(start, start + 8).map(work);
    await Promise.allSettled(batch);
    results.push(...(await Promise.all(batch)));
  }
  return results.filter((result) => result !== undefined);
}
