import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { decodeJwt } from "jose";
import { expect, it, vi } from "vitest";
import { scratchDir } from "../../support/cli.ts";
import {
  fileWith,
  fileWorkload,
  gateway,
  printedClaims,
  runFenced,
  spawnFenced,
  useWorld,
} from "../../support/client-world.ts";
import { startAws } from "../../support/clouds/aws.ts";
import { CLIENT_ID, envOf, inProcessWebhook, labelledPod } from "../../support/pods.ts";

const world = useWorld();
const ROLE = "arn:aws:iam::111122223333:role/deploy";
const PROVIDER = "projects/1/locations/global/workloadIdentityPools/pool/providers/ours";
const AZURE = ["--azure-client-id", "app", "--azure-tenant-id", "tenant"];
const node = (script: string) => ["--", process.execPath, "-e", script];

it("renews the file while the command runs, keeps it private, and removes it when a signal ends the command", async () => {
  const { env } = await fileWorkload(world);
  const shortLived = await gateway(world, { expires_in: 2 });
  const script = "console.log(process.env.AWS_WEB_IDENTITY_TOKEN_FILE); setTimeout(() => {}, 50000)";
  const { child, output, ended } = spawnFenced(
    ["exec", "--url", shortLived.url, "--aws-role-arn", ROLE, ...node(script)],
    env,
  );
  await vi.waitFor(() => expect(output.stdout).toContain("\n"), { timeout: 30_000 });
  const file = output.stdout.trim();
  const first = readFileSync(file, "utf8");
  expect([dirname(file), file].map((path) => statSync(path).mode & 0o777)).toEqual([0o700, 0o600]);
  await vi.waitFor(() => expect(decodeJwt(readFileSync(file, "utf8")).jti).not.toBe(decodeJwt(first).jti), {
    timeout: 10_000,
  });

  child.kill("SIGTERM");
  expect(await ended).toMatchObject({ code: 143, stderr: "" });
  expect(existsSync(dirname(file))).toBe(false);
});

it("leaves nothing behind for a command that cannot start, and starts nothing with wrong options", async () => {
  const { env } = await fileWorkload(world);
  const TMPDIR = scratchDir();
  expect((await runFenced(["exec", ...AZURE, "--", "no-such-command"], { ...env, TMPDIR })).code).toBe(127);
  expect(readdirSync(TMPDIR)).toEqual([]);
  const cases = [
    [["--azure-client-id", "app"], "--azure-tenant-id is needed with azure-client-id"],
    [["--aws-role-arn", ROLE, ...AZURE], "a token is for one cloud"],
    [["--google-provider", "my-pool"], "must be projects/<number>"],
    [
      ["--google-provider", PROVIDER, "--google-token-url", "http://sts.invalid/v1/token"],
      "must be an https URL",
    ],
  ];
  for (const [flags, problem] of cases) {
    const result = await runFenced(["exec", ...flags, ...node("console.log('ran')")], env);
    expect(result).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining(problem) });
  }
});

it("lets the command log in again as the same workload, though Azure's variable now names our token", async () => {
  const {
    env: { TOKENFERRY_TOKEN_FILE, ...env },
    method,
  } = await fileWorkload(world);
  const ofAzurePod = {
    ...env,
    AZURE_FEDERATED_TOKEN_FILE: TOKENFERRY_TOKEN_FILE,
    AZURE_AUTHORITY_HOST: `${world.issuer}/`,
  };
  const inner = ["--", process.execPath, resolve("cli/main.ts"), "token"];
  expect(printedClaims(await runFenced(["exec", ...AZURE, ...inner], ofAzurePod)).method_id).toBe(method.id);

  const hostFor = async (more) =>
    (
      await runFenced(["exec", ...AZURE, ...node("console.log(process.env.AZURE_AUTHORITY_HOST)")], {
        ...ofAzurePod,
        ...more,
      })
    ).stdout;
  expect(await hostFor({})).toBe("https://login.microsoftonline.com/\n");
  expect(await hostFor({ AZURE_AUTHORITY_HOST: "https://login.microsoftonline.us" })).toBe(
    "https://login.microsoftonline.us\n",
  );
});

it("makes AWS's SDK for JavaScript assume the role despite keys in ~/.aws, and warns of a default profile", async () => {
  const { env } = await fileWorkload(world);
  const aws = await startAws(world.service);
  const HOME = scratchDir();
  mkdirSync(join(HOME, ".aws"));
  writeFileSync(
    join(HOME, ".aws/credentials"),
    "[default]\naws_access_key_id = AKIAOTHER\naws_secret_access_key = dummy\n",
  );
  const script =
    "require('@aws-sdk/credential-provider-node').defaultProvider()().then(console.log, () => {})";
  const run = () =>
    runFenced(["exec", "--aws-role-arn", ROLE, ...node(script)], { ...env, ...aws.env, HOME });
  expect(await run()).toMatchObject({ stdout: "", stderr: "" });
  expect(new URLSearchParams(aws.requests[0].body).get("RoleArn")).toBe(ROLE);

  writeFileSync(join(HOME, ".aws/config"), "[default]\ncredential_process = false\n");
  expect((await run()).stderr).toContain("gives the default profile credentials");
});

it("the sidecar's own arguments and probe give an app the files that its variables name", async () => {
  const other = await world.client.createConnection();
  const { env } = await fileWorkload(world, { other_app_connection_ids: [other.id] });
  const annotations = {
    "client-id": CLIENT_ID,
    resource: other.audience,
    "google-provider": `//iam.googleapis.com/${PROVIDER}`,
    "google-service-account": "ci@demo.iam.gserviceaccount.com",
  };
  const { pod } = await inProcessWebhook({ sidecarImage: "tokenferry:1" }).admit(
    labelledPod({ annotations }),
  );
  const [{ args, startupProbe }] = pod.spec.initContainers;
  // A scratch directory stands in for the volume.
  const volume = scratchDir();
  const mounted = (text: string) => text.replace("/var/run/secrets/tokenferry-cloud", volume);
  const probe = async () =>
    (await runFenced(startupProbe.exec.command.slice(1).map(mounted), {}, { command: [process.execPath] }))
      .code;
  expect(await probe()).toBe(1);
  spawnFenced(args.map(mounted), env);
  await vi.waitFor(async () => expect(await probe()).toBe(0), { timeout: 30_000 });

  const configFile = mounted(envOf(pod.spec.containers[0]).GOOGLE_APPLICATION_CREDENTIALS);
  const {
    credential_source: { file },
    ...config
  } = JSON.parse(readFileSync(configFile, "utf8"));
  expect(config).toMatchObject({
    audience: `//iam.googleapis.com/${PROVIDER}`,
    service_account_impersonation_url: expect.stringContaining(
      "/ci@demo.iam.gserviceaccount.com:generateAccessToken",
    ),
  });
  expect(decodeJwt(readFileSync(file, "utf8")).aud).toBe(other.audience);
  expect([configFile, file].map((path) => statSync(path).mode & 0o777)).toEqual([0o644, 0o644]);
});

it("the agent writes no file that others can change, and neither of its files over the credential", async () => {
  const { env } = await fileWorkload(world);
  const credential = fileWith("", "token.json");
  const cases = [
    [["--out", join(scratchDir(), "token"), "--out-mode", "0666"], "--out-mode must be"],
    [
      ["--out", credential.slice(0, -5), "--token-file", credential, "--google-provider", PROVIDER],
      "would overwrite",
    ],
  ];
  for (const [flags, problem] of cases)
    expect(await runFenced(["agent", ...flags], env)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(problem),
    });
});
