import { join } from "node:path";
import { parseAllDocuments } from "yaml";
import { runCli } from "../../support/cli.ts";
import { fence, fileWith } from "../../support/client-world.ts";
import { SERVICE_URL } from "../../support/pods.ts";
import { succeeds, TOOLS } from "../../system/consumers/manual.ts";

export const CHART = "integrations/helm";
export const ON = { enabled: true };
export const REQUIRED = { image: "tokenferry:1", url: SERVICE_URL };
export const KEY_ARN = "arn:aws:kms:eu-west-1:111122223333:key/1234abcd";

export const valuesFile = (values) => fileWith(JSON.stringify(values), "values.yaml");

/** The real Helm, with no cluster. */
export function helm(args: string[], values = {}) {
  return runCli([...args, CHART, "--values", valuesFile(values)], {
    command: [join(TOOLS, "bin/helm")],
    env: fence(),
  });
}

export const template = (values, namespace = "tokenferry") =>
  helm(["template", "--namespace", namespace, "123"], values);

/** Read as kubectl reads YAML, and keyed as in "Deployment tokenferry". */
export function objectsIn(yaml: string) {
  const objects = parseAllDocuments(yaml, { version: "1.1" }).map((document) => {
    if (document.errors.length > 0) throw document.errors[0];
    return document.toJS();
  });
  return Object.fromEntries(
    objects.filter(Boolean).map((each) => [`${each.kind} ${each.metadata.name}`, each]),
  );
}

export const render = async (values, namespace = undefined) =>
  objectsIn(await succeeds(template(values, namespace)));
