import { formsIn } from "../../../support/console.ts";
import { oidc } from "../../../support/workloads.ts";
import {
  awkwardForms,
  awkwardTexts,
  filled,
  KIB,
  MANY_CLAIMS,
  MIB,
  nameOf,
  SCOPES,
  times,
} from "./inputs.ts";
import { methodBody } from "./records.ts";

const CLAIM = "config.custom_claim_rules:claim";

/** The form that a page posts to its own address, as a browser would send it. */
function formOf(markup: string, changes) {
  const { values } = formsIn(markup).find(({ action }) => action.endsWith("/edit"));
  for (const [name, value] of Object.entries(changes)) values.set(name, value);
  return values;
}

export async function signInCases(world, measure) {
  const csrf = "c".repeat(43);
  const headers = { cookie: `__Host-tokenferry_sign_in=${csrf}` };
  const route = "POST /console/sign-in";
  await measure(route, "`a&` repeated to 1 MiB", 413, { body: filled(MIB, "", "a&") });
  for (const [input, body, isRefused] of awkwardForms(
    16 * KIB,
    `csrf=${csrf}&token=${world.server.adminToken}`,
  ))
    await measure(route, input, isRefused ? 413 : 303, { headers, body });
  await measure("GET /console/sign-in", "a long link", 200, { query: filled(2040, "next=", "/a", "!") });
  await measure("GET /", "long headers", 303);
  for (const name of ["console.css", "console.js", "icon.svg"])
    await measure(`GET /console/assets/${name}`, "a long query", 200, { query: filled(7 * KIB, "", "a&") });
}

export async function methodPageCases(world, measure) {
  const send = await world.inConsole(measure);
  const credential = await oidc.token(world, { claims: MANY_CLAIMS });
  for (const [input, config] of Object.entries(world.configs)) {
    const parameters = await world.save("/methods", methodBody(world, config));
    const { body } = await world.server.admin("PATCH", `/methods/${parameters.id}`, {
      config: world.otherConfigs[input],
    });
    const [{ id }] = (await world.server.admin("GET", "/audit?limit=1")).body.items;
    await send("GET /audit", input, 200);
    for (const entry of [{ id }, { id: id - 1 }])
      await send("GET /audit/:id", input, 200, { parameters: entry });

    await send("GET /methods/:id", input, 200, { parameters });
    await send("GET /methods/:id/dry-run", input, 200, { parameters });
    await send("POST /methods/:id/dry-run", input, 200, {
      parameters,
      form: { credential },
      says: "The verified workload",
    });
    await send("POST /methods/:id/check", input, 200, { parameters, says: "Reachable" });
    const markup = await send("GET /methods/:id/edit", input, 200, { parameters });
    const form = formOf(markup, { description: "edited" });
    // A form is larger than its record, so the largest records can be edited only through the API.
    const fits = `${form}`.length < MIB;
    await send("POST /methods/:id/edit", input, fits ? 303 : 413, { parameters, form });
    const version = body.version + Number(fits);
    await send("POST /methods/:id/revoke", input, 303, { parameters });
    await send("POST /methods/:id/disable", input, 303, { parameters });
    await send("POST /methods/:id/enable", input, 303, { parameters, form: { version: version + 1 } });
    await send("POST /methods/:id/delete", input, 303, { parameters, form: { version: version + 2 } });
  }
  await send("GET /methods", "the largest page", 200);
  await send("GET /methods", "a health that none has", 200, {
    query: "health=disabled",
    says: "No methods match",
  });
  await send("GET /methods", "a health that many have", 200, { query: "health=unused", says: "row-link" });
  await send("GET /methods", "a long query", 200, { query: filled(7 * KIB, "", (n) => `${nameOf(n)}=a&`) });
  await send("GET /audit", "a search that finds nothing", 200, {
    query: "actor=nobody",
    says: "No entries match",
  });
  await send("GET /refusals", "a long search", 200, { query: `q=${"a".repeat(7 * KIB)}` });
  await send("GET /refusals/:request_id", "a refusal by 1,000 rules", 200, { parameters: world.refusal });
}

export async function formCases(world, measure) {
  const send = await world.inConsole(measure);
  const parameters = { preset: "custom" };
  await send("GET /methods/new", "long headers", 200);
  await send("GET /methods/new/:preset", "many connections", 200, { parameters });
  const token = await oidc.token(world, { claims: MANY_CLAIMS });
  await send("POST /methods/new", "a token of 5,000 claims", 200, { form: { token } });

  const create = (input: string, status: number, pairs, says = undefined) => {
    const start = {
      name: crypto.randomUUID(),
      app_connection_id: world.connection.id,
      "config.expected_issuer": world.oidc.issuer,
    };
    return send("POST /methods/new/:preset", input, status, {
      parameters,
      form: [...Object.entries(start), ...pairs],
      says,
    });
  };
  const rows = (count: number) =>
    times(count, (n) => [
      [CLAIM, nameOf(n)],
      ["config.custom_claim_rules:values", "a".repeat(700)],
    ]).flat();
  await create("1,000 claim rules", 303, rows(1000));
  await create("too many claim rules", 400, rows(1240), "at most 1000");
  await create(
    "the most rows",
    400,
    times(2490, (n) => [CLAIM, nameOf(n).padEnd(350, "a")]),
    "needs a value",
  );
  // Sent as they are, which a server must take too, and which fits three times as much.
  for (const [input, text] of Object.entries(awkwardTexts(MIB - KIB))) {
    const raw = (name: string) => ({
      parameters: { ...parameters, id: world.connection.id },
      body: `${name}=${text}`,
    });
    for (const name of ["config.allowed_subjects", "config.jwks", "tags"])
      await send("POST /methods/new/:preset", `${name} of ${input}`, 400, raw(name));
    await send("POST /methods/new", `a token of ${input}`, 400, raw("token"));
    await send("POST /connections/new", `scopes of ${input}`, 400, raw("scopes"));
    await send("POST /methods/:id/dry-run", `a scope of ${input}`, 400, {
      parameters: world.methods["1,000 long entries"],
      body: `credential=a&scope=${text}`,
      says: "larger than a login may be",
    });
  }
  for (const [input, body, isRefused] of awkwardForms(MIB - 64, "name=&role="))
    await send("POST /admins/new", input, isRefused ? 413 : 400, {
      body: isRefused ? body : body.replace("&role=", ""),
    });
}

export async function otherPageCases(world, measure) {
  const admin = await world.newAdmin();
  const send = await admin.inConsole(measure);
  const records = {
    connections: ["/app-connections", "200 scopes", 303, { scopes: SCOPES.join(" ") }],
    admins: ["/admins", "a long name", 200, { role: "viewer" }],
  };
  for (const [area, [path, input, status, fields]] of Object.entries(records)) {
    await send(`GET /${area}`, "the largest page", 200);
    await send(`GET /${area}/new`, "long headers", 200);
    await send(`POST /${area}/new`, input, status, { form: { ...fields, name: "a".repeat(128) } });
    const parameters = await world.save(path, { ...fields, name: "b".repeat(128) });
    await send(`GET /${area}/:id`, input, 200, { parameters });
    const form = formOf(await send(`GET /${area}/:id/edit`, input, 200, { parameters }), { name: "c" });
    await send(`POST /${area}/:id/edit`, input, 303, { parameters, form });
    await send(`POST /${area}/:id/delete`, input, 303, { parameters, form: { version: 2 } });
  }
  await send("GET /connections/:id", "many methods", 200, { parameters: world.connection });
  const { version } = (await world.server.admin("GET", "/settings")).body;
  await send("POST /admins/settings", "long headers", 303, { form: { version, dual_control: "false" } });
  await send("GET /keys", "long headers", 200);
  await send("ALL /*", "a long path", 404, { path: "/console".padEnd(7 * KIB, "/a") });
  await (await admin.inConsole(measure))("POST /sign-out", "long headers", 303);
  await send("POST /admins/me/token", "long headers", 200);
}
