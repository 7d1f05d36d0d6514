// The rules that cost most within the limits, and for each the token that makes a login do the most work.

export const times = (count: number, make) => Array.from({ length: count }, (_, n) => make(n));

/** Differs from every other, has no plain start that would rule it out, and has a size of 4 or less. */
const mark = (n: number) => `[^${String.fromCodePoint(0x4e00 + n)}]`;

export const ordinaryRegexes = (owner = "acme") =>
  times(1000, (n) => `^repo:${owner}/service-${n}:ref:refs/heads/(main|release-[0-9a-z.]{1,40})$`);

const longestSubject = { subject: "a".repeat(2048) };

/** Rules of an `oidc_generic` method, and the changes to its workload's token. Each login is refused. */
export const COSTLY_RULES = {
  "regexes that are slowest to match": {
    rules: { allowed_subjects: times(272, (n) => `${mark(n)}(?:.*){274}b`) },
    token: longestSubject,
  },
  "regexes that keep most steps alive": {
    rules: { allowed_subjects: times(272, (n) => `${mark(n)}${".*".repeat(500)}.{98}b`) },
    token: longestSubject,
  },
  "regexes that are slowest to compile": {
    rules: { allowed_subjects: times(272, (n) => `(?i)${mark(n)}[${"\\p{Assigned}".repeat(73)}]`) },
    token: {},
  },
  "regexes that fold wide ranges": {
    rules: { allowed_subjects: times(272, (n) => `(?i)${mark(n)}[B-\\x{1e942}B-\\x{16000}]`) },
    token: {},
  },
  "regexes with the most alternatives": {
    rules: {
      expected_issuer: "https://token.actions.githubusercontent.com",
      allowed_subjects: times(
        290,
        (n) => `repo:acme/${n}${"(".repeat(300)}${"(a|b)".repeat(9)}${"c)".repeat(300)}`,
      ),
    },
  },
  "entries that are all escapes": {
    rules: { allowed_subjects: times(1000, (n) => `${n}${"\\.".repeat(330)}`) },
    token: {},
  },
  "wildcards that are slowest to search for": {
    rules: { custom_claim_rules: { long: times(1000, (n) => `*${"a".repeat(300)}${n}${"a".repeat(700)}*`) } },
    token: { claims: { long: "a".repeat(48_000) } },
  },
  "wildcards with the most stars, against the longest list": {
    rules: { custom_claim_rules: { list: times(1000, (n) => `${"*1".repeat(500)}*${n}*`) } },
    token: { claims: { list: times(24_000, () => 1) } },
  },
  "the most claim rules on the longest list": {
    rules: {
      custom_claim_rules: Object.fromEntries(
        times(1000, (n) => [times(10, (bit) => ((n >> bit) & 1 ? '"a"' : "a")).join("."), "*2*"]),
      ),
    },
    token: {
      claims: times(10, () => "a").reduce(
        (inner) => ({ a: inner }),
        times(23_900, () => 1),
      ),
    },
  },
  "the longest claim paths": {
    rules: { custom_claim_rules: Object.fromEntries(times(1000, (n) => [`${"a.".repeat(500)}${n}`, "x"])) },
    token: { claims: Object.fromEntries(times(4500, (n) => [`c${n}`, 1])) },
  },
};

/** Lists of regexes that the first release saved, and that are past a limit now. All match `job:ledger`. */
export const REGEXES_PAST_A_LIMIT = {
  "one large regex": ["job:.{1,1000}"],
  "many regexes": [...times(400, (n) => `other-${n}:.{1000}`), "job:l.*"],
  "a regex that is far smaller than it looks": [`job:(?:${[..."abcdefghijklmnopqr"].join("|")}){1,1000}`],
  "Unicode classes": ["job:\\pL{1,900}"],
};
