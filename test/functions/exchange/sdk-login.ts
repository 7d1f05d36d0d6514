// Runs one cloud SDK, unmodified, in a process with only the variables that its test sets.
import dns from "node:dns";
import { readFileSync } from "node:fs";

// Every address in these tests is 127.0.0.1, so an SDK that looks a name up is heading elsewhere.
dns.lookup = (name) => {
  throw new Error(`The SDK tried to reach ${name}.`);
};

if (process.argv[2] === "google") {
  const { ExternalAccountClient } = await import("google-auth-library");
  const client = ExternalAccountClient.fromJSON(
    JSON.parse(readFileSync(process.env.GOOGLE_APPLICATION_CREDENTIALS, "utf8")),
  );
  console.log((await client.getAccessToken()).token);
} else {
  const { WorkloadIdentityCredential } = await import("@azure/identity");
  console.log(
    (
      await new WorkloadIdentityCredential({ disableInstanceDiscovery: true }).getToken(
        "api://ledger/.default",
      )
    ).token,
  );
}
