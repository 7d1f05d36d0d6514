/** The version in package.json, which a Worker or a Lambda bundle cannot read. A test compares the two. */
export const VERSION = "0.2.0";
