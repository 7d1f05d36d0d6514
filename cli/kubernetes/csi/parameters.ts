import { FAILSAFE_SCHEMA, loadAll, type YAMLException } from "js-yaml";
import * as v from "valibot";
import { shown } from "../../../client/errors.ts";
import type { ClientOptions } from "../../../client/options.ts";
import { invalidField } from "../../../shared/util/errors.ts";
import { isObject, type JsonObject } from "../../../shared/util/json.ts";
import {
  checked,
  fields,
  flag,
  line,
  matching,
  type Schema,
  tidied,
  validate,
  wholeNumber,
} from "../../../shared/util/schema.ts";
import { WORD_PROCESSED } from "../../input.ts";

const MAX_SECRETS = 64;
const MAX_LIST_LENGTH = 16_384;
/** The driver's limit for one part of a path. */
const MAX_PATH_BYTES = 255;

interface WantedSecret {
  name: string;
  file: string;
  /** Of a JSON reply. */
  field: string;
}

export interface Parameters {
  login: Pick<ClientOptions, "clientId" | "methodId" | "resource" | "scope" | "tags">;
  /** Undefined when only secrets are mounted. */
  tokenFile: string | undefined;
  secrets: WantedSecret[];
  mode: number;
}

function text(maxLength: number): Schema<string> {
  return checked(line(maxLength), (value) => {
    if (WORD_PROCESSED.test(value))
      return "has typographic quotes, as from a word processor. Use plain ones.";
    // Half of a surrogate pair has no UTF-8, so it can be in neither a URL nor a path.
    return /\p{Cs}/u.test(value) ? "must be valid Unicode." : undefined;
  });
}

/** Encoding keeps a name in one segment, but a gateway may decode its slashes and then resolve the dots. */
const secretName = checked(text(255), (name) =>
  /(^|[/\\])\.\.?($|[/\\])/.test(name) ? "must not be . or .., or have either between slashes." : undefined,
);

const secret = tidied(
  (entry) => (isObject(entry) ? entry : { name: entry }),
  fields({ name: secretName, file: v.optional(text(1024)), field: v.optional(line(255), "value") }),
);

const secretList = v.pipe(
  v.array(secret, 'must be a YAML list, such as "[db-password, api-key]".'),
  v.maxLength(MAX_SECRETS, `must have at most ${MAX_SECRETS} entries.`),
);

/** A pod's author can set each of these, so none says where a token goes. Any other name is refused. */
const PARAMETERS = fields({
  clientId: v.optional(matching(/^[0-9a-f-]{36}$/i, "must be a method's or an app connection's client_id.")),
  methodId: v.optional(wholeNumber(1)),
  scope: v.optional(matching(/[^\s,]/, "must name a scope.", 4096)),
  tags: v.optional(matching(/[^\s,]/, "must name a tag.", 4096)),
  resource: v.optional(line(1024)),
  tokenFile: v.optional(text(1024)),
  mountToken: v.optional(flag, true),
  // The files are root's, so with any other mode only a container that runs as root can read them.
  fileMode: v.optional(
    matching(
      /^0?[46][04][04]$/,
      "must be an octal mode such as 0644 or 0400, with which only the owner writes.",
    ),
    "0644",
  ),
  secrets: v.optional(
    v.pipe(
      v.string("must be a string that holds a YAML list."),
      v.maxLength(MAX_LIST_LENGTH, `must be at most ${MAX_LIST_LENGTH} characters long.`),
    ),
    "",
  ),
});

export function readParameters(given: JsonObject): Parameters {
  const {
    tokenFile,
    mountToken,
    fileMode,
    secrets: list,
    ...login
  } = validate(PARAMETERS, given, "parameters");
  const secrets = validate(secretList, parseList(list), "parameters.secrets").map(
    ({ name, file = name, field }) => ({
      name,
      file,
      field,
    }),
  );

  if ((login.clientId === undefined) === (login.methodId === undefined))
    throw invalidField("parameters", "must have either clientId or methodId, to name the method.");
  if (login.resource !== undefined && secrets.length > 0)
    throw invalidField(
      "parameters.resource",
      "cannot go with secrets, whose API would get a token that is meant for another. Use a second volume with a class of its own.",
    );
  if (!mountToken && (tokenFile !== undefined || secrets.length === 0))
    throw invalidField("parameters.mountToken", "can be false only with secrets, and with no tokenFile.");

  const tokenPath = mountToken ? (tokenFile ?? "token") : undefined;
  const paths = secrets.map(({ file }, index): [string, string] => [`secrets[${index}].file`, file]);
  checkPaths(tokenPath === undefined ? paths : [["tokenFile", tokenPath], ...paths]);
  return { login, tokenFile: tokenPath, secrets, mode: Number.parseInt(fileMode, 8) };
}

/** Every value is text, so `007` and `true` are names. Not `parseSource`, which a few kilobytes can hold for seconds. */
function parseList(yaml: string): unknown {
  try {
    const documents = loadAll(yaml, { schema: FAILSAFE_SCHEMA, maxAliases: 0, maxDepth: 8 });
    return documents.length > 1 ? undefined : documents[0] || [];
  } catch (error) {
    // Not the parser's words, which quote the text.
    const lineNumber = ((error as YAMLException).mark?.line ?? 0) + 1;
    throw invalidField(
      "parameters.secrets",
      `line ${lineNumber} is not plain YAML. Indent with spaces, give each field once, and quote a name that starts with punctuation.`,
    );
  }
}

/** The driver would refuse a bad path with less to say, and of two files at one path it would drop the first. */
function checkPaths(paths: [field: string, path: string][]): void {
  const isWithin = (inner: string, outer: string): boolean => `${inner}/`.startsWith(`${outer}/`);
  for (const [index, [field, path]] of paths.entries()) {
    const refusal = (problem: string): Error =>
      invalidField(`parameters.${field}`, `"${shown(path)}" ${problem}`);
    if (Buffer.byteLength(path) > MAX_PATH_BYTES) throw refusal(`is longer than ${MAX_PATH_BYTES} bytes.`);
    if (path.split("/").some((part) => /^\.?$|^\.\.|\\/.test(part)))
      throw refusal(
        "must be a relative path with no backslash, and no part that is empty, is . or starts with two dots.",
      );
    const [rival] =
      paths.slice(0, index).find(([, other]) => isWithin(path, other) || isWithin(other, path)) ?? [];
    if (rival) throw refusal(`clashes with ${rival}. Give one of them another file.`);
  }
}
