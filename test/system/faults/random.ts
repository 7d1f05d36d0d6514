import { createHash } from "node:crypto";

/** The same choices for the same seed. What runs first when requests race is still up to the machine. */
export function createRandom(seed: number) {
  let drawn = 0;
  const bytes = (outputLength: number) =>
    createHash("shake128", { outputLength }).update(`${seed} ${drawn++}`).digest();
  const fraction = () => bytes(4).readUInt32BE() / 2 ** 32;
  return {
    bytes,
    fraction,
    below: (bound: number) => Math.floor(fraction() * bound),
    shuffled: (items) =>
      items
        .map((item) => ({ item, rank: fraction() }))
        .sort((a, b) => a.rank - b.rank)
        .map(({ item }) => item),
  };
}

/** Deals from a deck, shuffled anew each time through, so that a short run meets every card. */
export function dealer(random, cards) {
  let deck = [];
  return () => {
    if (deck.length === 0) deck = random.shuffled(cards);
    return deck.pop();
  };
}
