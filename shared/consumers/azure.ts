import { type Consumer, FROM_SHELL, tooLong, writeJson } from "./consumer.ts";

const MAX_LENGTH = 600;

export const azure: Consumer = {
  label: "Azure",
  preset: {
    summary: "Act as an app or a managed identity in Entra",
    audience: "api://AzureADTokenExchange",
    advice:
      "Entra needs an RS256 key, and matches at most 20 exact subjects for each identity. Give a method a fixed `token_subject` to let many workloads share one.",
  },
  limits: {
    isAudience: (audience) => /^api:\/\/AzureADTokenExchange(USGov|China)?$/i.test(audience),
    broken: ({ aud, sub = "", format, algorithms = [] }) => [
      ...(format === "access_token"
        ? [
            "Entra refuses a token whose typ is at+jwt (AADSTS5002727). Set the connection's token_format to jwt.",
          ]
        : []),
      ...(algorithms.includes("ES256")
        ? [
            "Entra takes only RS256, and an ES256 key signs, or soon will. Add an RSA key: tokenferry keys rotate --algorithm RS256, or an RSA_2048 key in KMS.",
          ]
        : []),
      ...tooLong("Entra", "an audience", aud.length, MAX_LENGTH),
      ...tooLong("Entra", "a subject", sub.length, MAX_LENGTH),
    ],
  },
  patterns: {},
  issuerProblem: (issuer) => tooLong("Entra", "an issuer URL", issuer.length, MAX_LENGTH)[0],

  script: ({ issuer, audience, subject: [subject], name }) =>
    `# Run it as an owner of the app registration whose application (client) id is in APP_ID.
# An app takes 20 credentials, each with a name of its own, and a new one needs some minutes to work.
CREDENTIAL=\${CREDENTIAL:-${name}}
${writeJson("credential.json", "$CREDENTIAL", { name: FROM_SHELL, issuer, subject, audiences: [audience] })}
az ad app federated-credential create --id "\${APP_ID:?}" --parameters @credential.json`,
};
