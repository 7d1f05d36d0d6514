/// <reference path="./.sst/platform/config.d.ts" />

export default $config({
  app: ({ stage }) => ({
    name: "tokenferry",
    // As in package.json. The tests check the deploy against this version alone.
    version: "4.17.2",
    home: "aws",
    removal: "retain",
    protect: stage === "production",
  }),

  async run() {
    const { deploy } = await import("./infra/sst/deploy.ts");
    // docs/deploy/aws-lambda.md explains each setting, and the optional domain, mtls, proxy and alarmEmail.
    return deploy({
      signingKeys: [{ name: "1", spec: "RSA_2048" }],
      throttle: { requestsPerSecond: 500, burst: 1000 },
      logRetention: "3 months",
    });
  },
});
