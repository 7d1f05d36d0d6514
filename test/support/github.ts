import { playIssuer } from "./played-issuer.ts";

export const GITHUB = "https://token.actions.githubusercontent.com";

/** GitHub Actions' issuer, played in process. Give `hosts` to `startTestService`. */
export async function playGitHub() {
  const { hosts, keys, issue } = await playIssuer(GITHUB, {
    sub: "repo:acme/ledger:ref:refs/heads/main",
    repository: "acme/ledger",
    repository_id: "22",
    repository_owner: "acme",
    repository_owner_id: "11",
  });
  return { hosts, token: issue, keys };
}
