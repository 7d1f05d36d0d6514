import { generatedAudience } from "../shared/model/audiences.ts";
import { addressKind } from "../shared/net/address.ts";
import { type Environment, variable } from "../shared/util/environment.ts";
import { readUrl } from "./call.ts";
import { misconfigured } from "./errors.ts";
import type { ClientOptions } from "./options.ts";
import { detectSource } from "./sources/detect.ts";
import { isSetByWebhook } from "./sources/file.ts";
import { requireJwt } from "./sources/jwt-text.ts";
import { readSourceName, SOURCES, type SourceName } from "./sources/registry.ts";
import type { ReadCredential, SourceContext } from "./sources/source.ts";

export interface Settings {
  url: string;
  issuer: string;
  /** Names the method and what is asked of it. Both login routes take these. */
  fields: Record<string, string>;
  /** Only one that was given. */
  audience: string | undefined;
  /** Undefined for a function of the user's. */
  source: SourceName | undefined;
  readCredential: ReadCredential;
}

/** Checks the options against each other and the environment. It makes no call. */
export function readSettings(options: ClientOptions): Settings {
  const { env = process.env } = options;
  const url = serviceUrl(options.url?.trim() || variable(env, "TOKENFERRY_URL"));
  // Never taken from the service's discovery document: a service that could choose the audience
  // could collect credentials that are good at another.
  const issuer = options.issuer ? baseOf(readUrl("issuer", options.issuer)) : url;
  const fields: Record<string, string> = {
    ...methodName(options, env),
    ...resourceField(options.resource),
    ...narrowing("scope", options.scope),
    ...narrowing("tags", options.tags),
  };
  const ofOption = options.audience?.trim() || undefined;
  const audience = ofOption ?? variable(env, "TOKENFERRY_AUDIENCE");
  // The webhook's audience is that of the pod's token, and says nothing of another that the workload brings.
  const givenAudience = isSetByWebhook(env) ? ofOption : audience;

  const audienceFor: SourceContext["audience"] = (defaultOf) => {
    if (audience) return audience;
    if (defaultOf === "service") return issuer;
    if (fields.client_id) return generatedAudience(issuer, fields.client_id);
    throw misconfigured(
      "The audience cannot be worked out from a method id. Pass --audience (TOKENFERRY_AUDIENCE), or use --client-id.",
    );
  };
  return {
    url,
    issuer,
    fields,
    audience,
    ...openSource(options, { env, audience: audienceFor, givenAudience }),
  };
}

function serviceUrl(text: string | undefined): string {
  if (!text)
    throw misconfigured("Set TOKENFERRY_URL, or pass --url, to the service's URL: https://id.example.com");
  return readBaseUrl("The service's URL", text);
}

/** A URL to which paths are added, and credentials sent. */
export function readBaseUrl(name: string, text: string): string {
  const url = readUrl(name, text);
  if (url.search || url.hash) throw misconfigured(`${name} must not have a query or a fragment.`);
  if (url.protocol === "http:" && addressKind(url.hostname) === "public")
    throw misconfigured(`${name} must use https: the credential would travel in the clear.`);
  return baseOf(url);
}

/** Spelled as the service spells its own issuer, since audiences are compared whole. */
function baseOf({ origin, pathname }: URL): string {
  return origin + pathname.replace(/\/+$/, "");
}

function methodName(options: ClientOptions, env: Environment): Record<string, string> {
  const isGiven = options.clientId !== undefined || options.methodId !== undefined;
  // Either option overrides both variables.
  const [clientId, methodId] = isGiven
    ? [options.clientId?.trim(), options.methodId?.toString().trim()]
    : [variable(env, "TOKENFERRY_CLIENT_ID"), variable(env, "TOKENFERRY_METHOD_ID")];
  if (clientId && methodId) throw misconfigured("Give a client id or a method id, not both.");
  if (methodId) {
    if (/^[1-9]\d{0,15}$/.test(methodId)) return { method_id: methodId };
    throw misconfigured("The method id must be a positive whole number.");
  }
  if (!clientId) throw misconfigured("Set TOKENFERRY_CLIENT_ID, or pass --client-id or --method-id.");
  if (/^[0-9a-f-]{36}$/i.test(clientId)) return { client_id: clientId.toLowerCase() };
  throw misconfigured("The client id must be a method's or an app connection's client_id, which is a UUID.");
}

function resourceField(given: string | undefined): Record<string, string> {
  if (given === undefined) return {};
  // The service reads an empty field as none, and the token would be for another audience than was meant.
  if (given.trim() === "")
    throw misconfigured("resource is empty. Leave it out to get the method's own connection.");
  return { resource: given.trim() };
}

function narrowing(field: string, given: string | readonly string[] | undefined): Record<string, string> {
  if (given === undefined) return {};
  const names = [given].flat().join(" ").trim();
  // The service reads an empty field as none, and would grant everything.
  if (/^[\s,]*$/.test(names))
    throw misconfigured(`${field} is empty. Leave it out to get all that the method grants.`);
  return { [field]: names };
}

function openSource(
  { source, tokenFile }: ClientOptions,
  context: SourceContext,
): Pick<Settings, "source" | "readCredential"> {
  if (tokenFile !== undefined) {
    if (source !== undefined && source !== "file" && source !== "spiffe")
      throw misconfigured("A token file cannot be combined with another source.");
    const env = { TOKENFERRY_TOKEN_FILE: tokenFile };
    return { source: "file", readCredential: SOURCES.file.open({ ...context, env }) };
  }
  if (typeof source === "function") {
    const readCredential: ReadCredential = async () => {
      const credential = await source();
      return typeof credential === "object" ? credential : requireJwt(credential, "What the source returned");
    };
    return { source: undefined, readCredential };
  }
  const named = source ?? variable(context.env, "TOKENFERRY_SOURCE");
  const name = named === undefined ? detectSource(context.env) : readSourceName(named);
  return { source: name, readCredential: SOURCES[name].open(context) };
}
