import { call, requestIdOf } from "./call.mjs";
import { command, input, StepError, variable } from "./runner.mjs";

const JWT = /^[\w-]+\.[\w-]+\.[\w-]+$/;

export function serviceUrl() {
  const text = input("url") ?? variable("TOKENFERRY_URL") ?? "";
  const url = /^https?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  if (!url || url.username || url.password || url.search || url.hash)
    throw new StepError("Set the input url to the service's URL: https://id.example.com");
  if (url.protocol === "http:" && !["127.0.0.1", "[::1]", "localhost"].includes(url.hostname))
    throw new StepError("The input url must use https: the job's token would travel in the clear.");
  return url;
}

/** @returns {Record<string, string>} */
function methodName() {
  const methodId = input("method-id");
  if (methodId && input("client-id")) throw new StepError("Set the input client-id or method-id, not both.");
  if (methodId) return { method_id: methodId };
  const clientId = input("client-id") ?? variable("TOKENFERRY_CLIENT_ID");
  if (clientId) return { client_id: clientId.toLowerCase() };
  throw new StepError("Set the input client-id or method-id.");
}

/** @param {string} audience */
async function jobToken(audience) {
  const address = variable("ACTIONS_ID_TOKEN_REQUEST_URL");
  const bearer = variable("ACTIONS_ID_TOKEN_REQUEST_TOKEN");
  if (!address || !bearer) throw new StepError("Give the job `permissions: id-token: write`.");
  const url = new URL(address);
  url.searchParams.set("audience", audience);
  const headers = { authorization: `Bearer ${bearer}`, accept: "application/json" };
  const { status, body } = await call("GitHub's token service", url, () => ({ headers }));
  if (typeof body.value !== "string" || !JWT.test(body.value))
    throw new StepError(`GitHub's token service answered ${status}, and gave no token.`);
  command("add-mask", body.value);
  return body.value;
}

export async function logIn() {
  const { origin, host, pathname } = serviceUrl();
  const method = methodName();
  const audience =
    input("audience") ??
    variable("TOKENFERRY_AUDIENCE") ??
    (method.client_id && `${host}/${method.client_id}`);
  if (!audience)
    throw new StepError("The audience cannot be worked out from method-id. Set the input audience.");
  const fields = {
    grant_type: "urn:ietf:params:oauth:grant-type:jwt-bearer",
    ...method,
    resource: input("resource") ?? "",
    scope: input("scope") ?? "",
    tags: input("tags") ?? "",
  };

  const endpoint = new URL(`${origin}${pathname.replace(/\/+$/, "")}/oauth/token`);
  // A new job token for each try, since the method may take each one only once.
  const { status, body } = await call("Tokenferry", endpoint, async () => ({
    method: "POST",
    body: new URLSearchParams({ ...fields, assertion: await jobToken(audience) }),
  }));
  const { access_token: token, expires_in: seconds, error_description: reason } = body;
  if (status !== 200 || typeof token !== "string" || !JWT.test(token) || typeof seconds !== "number") {
    const said =
      typeof reason === "string" ? reason : `The reply (${status}) is not Tokenferry's. Check the input url.`;
    throw new StepError(said + requestIdOf(body));
  }

  command("add-mask", token);
  return { token, seconds };
}
