import { rm } from "node:fs/promises";
import { startStandIns } from "../../../cli/demo/stand-ins/all.ts";
import { createClient } from "../../support/client.ts";
import { cookieHeader, signedIn } from "../../support/console.ts";
import { mustSave } from "./admin-writer.ts";
import { makeScratchDir } from "./deployment.ts";
import { startServeProcess } from "./serve-process.ts";

/** A probed `tokenferry serve` and the stand-ins. */
export async function startProbedWorld(env = {}, options = {}) {
  const [dataDir, { stop: stopStandIns, ...standIns }] = await Promise.all([
    makeScratchDir(),
    startStandIns(),
  ]);
  const server = await startServeProcess(dataDir, env, { isProbed: true, ...options });

  /** Signs in. The result is `measure` for the console: a route's path starts behind /console. */
  const consoleOf = (token: string) => async (measure) => {
    const visitor = await signedIn(server, token);
    const csrf = await visitor.csrf();
    const headers = { cookie: cookieHeader(visitor.cookies) };
    return (
      route: string,
      input: string,
      status: number,
      { form = {}, body = undefined, ...request } = {},
    ) => {
      const posted = form.has?.("csrf") ? `${form}` : `csrf=${csrf}&${body ?? new URLSearchParams(form)}`;
      const content = route.startsWith("POST") && { body: posted };
      return measure(route.replace(" ", " /console"), input, status, { headers, ...request, ...content });
    };
  };
  const save = (path: string, body) => mustSave(server, "POST", path, body);

  return {
    ...standIns,
    server,
    target: server,
    issuer: server.issuer,
    client: createClient(server),
    asAdmin: { authorization: `Bearer ${server.adminToken}` },
    inConsole: consoleOf(server.adminToken),
    save,
    async newAdmin(role = "admin") {
      const { token } = await save("/admins", { name: crypto.randomUUID(), role });
      return { token, headers: { authorization: `Bearer ${token}` }, inConsole: consoleOf(token) };
    },
    async stop() {
      await Promise.all([server.kill(), stopStandIns()]);
      await rm(dataDir, { recursive: true, force: true });
    },
  };
}
