import * as fc from "fast-check";

export const textOf = (alphabet: string | string[], maxLength: number, minLength = 0) =>
  fc.string({ unit: fc.constantFrom(...alphabet), minLength, maxLength });
