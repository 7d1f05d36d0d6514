import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import type { Actor, Permission } from "../../shared/admin/access/actor.ts";
import { randomSecret, sha256 } from "../../shared/util/digest.ts";
import { variable } from "../../shared/util/environment.ts";
import { parseTrustedObject } from "../../shared/util/json.ts";
import { type Command, CommandError, EXIT, readPort } from "../command.ts";
import { ApiError, adminClient, loginSlot, send } from "./api-client.ts";
import { singleCommand } from "./command-group.ts";
import { printLine, printWarning } from "./output.ts";

const WAIT_MINUTES = 5;

// With an empty icon, which the browser would otherwise ask a closed port for.
const LAST_PAGE = `<!doctype html><html lang="en"><meta name="color-scheme" content="light dark"><title>Tokenferry</title>
<link rel="icon" href="data:,"><p>You can close this tab, and go back to your terminal.</p></html>`;

/** The link is printed too, so a browser that does not start is no failure. */
function openBrowser(link: string): void {
  const byPlatform: Record<string, string[]> = {
    darwin: ["open"],
    win32: ["rundll32", "url.dll,FileProtocolHandler"],
  };
  const chosen = variable(process.env, "BROWSER");
  const [program = "", ...args] = chosen ? [chosen] : (byPlatform[process.platform] ?? ["xdg-open"]);
  spawn(program, [...args, link], { stdio: "ignore", detached: true })
    .on("error", () => undefined)
    .unref();
}

/** Any program or page can call the port, so a request without the state is ignored. */
function awaitCode(server: Server, state: string): Promise<string> {
  return new Promise((resolve, reject) => {
    const giveUp = (message: string): void => reject(new CommandError(message, EXIT.refused));
    setTimeout(giveUp, WAIT_MINUTES * 60_000, `Nobody signed in within ${WAIT_MINUTES} minutes.`).unref();
    server.on("request", (request, response) => {
      const query = new URLSearchParams(request.url?.split("?")[1]);
      if (query.get("state") !== state) return void response.writeHead(404).end();
      const code = query.get("code");
      response.once("close", () =>
        code ? resolve(code) : giveUp("The sign-in was cancelled in the browser."),
      );
      response
        .writeHead(200, {
          "content-type": "text/html; charset=utf-8",
          "cache-control": "no-store",
          connection: "close",
        })
        .end(LAST_PAGE);
    });
  });
}

async function tokenThroughBrowser(url: string, wantedPort: number, opensBrowser: boolean): Promise<string> {
  const server = createServer();
  await once(server.listen(wantedPort, "127.0.0.1"), "listening").catch(({ code }: NodeJS.ErrnoException) => {
    throw new CommandError(`Port ${wantedPort} cannot be listened on (${code}). Pass another --port.`);
  });
  try {
    const [state, code_verifier] = [randomSecret(), randomSecret()];
    const port = String((server.address() as AddressInfo).port);
    const page = `${url}/console/sso/command`;
    const link = `${page}?${new URLSearchParams({ port, state, challenge: await sha256(code_verifier) })}`;
    const { status } = await send(link, {});
    if (status === 404)
      throw new CommandError("Single sign-on is not set up there. Use TOKENFERRY_ADMIN_TOKEN.");
    if (status >= 400) throw new ApiError(status, {});

    console.error(`Sign in at this link, in a browser on this computer:\n\n  ${link}\n`);
    if (opensBrowser) openBrowser(link);
    const body = JSON.stringify({ code: await awaitCode(server, state), code_verifier });
    const reply = await send(`${page}/token`, { method: "POST", body });
    const found = parseTrustedObject(reply.text) ?? {};
    if (typeof found.token !== "string") throw new ApiError(reply.status, found);
    return found.token;
  } finally {
    server.close().closeAllConnections();
  }
}

/** One that has ended already is as good as ended. */
async function endToken(url: string, token: string): Promise<void> {
  await adminClient(url, token)
    .call("POST", "/logout")
    .catch((error: unknown) => {
      if (!(error instanceof ApiError && error.status === 401)) throw error;
    });
}

export const login: Command = singleCommand(
  "login",
  {
    summary: `Signs you in through the browser and single sign-on, and keeps a token for the admin commands.
It ends with the browser's session, after 8 hours at most. Over SSH, forward --port, and pass --no-browser.`,
    options: { port: "N" },
    switches: ["no-browser"],
    async run({ api: { url }, options, switches, show }) {
      const port = options.port === undefined ? 0 : readPort("--port", options.port, 1024);
      const slot = await loginSlot(url);
      if (!slot)
        throw new CommandError(
          "There is nowhere to keep a token. Set TOKENFERRY_CACHE_DIR to a directory of your own.",
        );
      const token = await tokenThroughBrowser(url, port, !switches.has("no-browser"));
      const me = await adminClient(url, token).get<Actor & { permissions: Permission[]; expires_at: string }>(
        "/whoami",
      );
      const earlier = await slot.read();
      await slot.write(token, Date.parse(me.expires_at));
      if (earlier) await endToken(url, earlier);
      if (variable(process.env, "TOKENFERRY_ADMIN_TOKEN"))
        printWarning(
          "TOKENFERRY_ADMIN_TOKEN is set, and the commands use that. Unset it to use this sign-in.",
        );
      const role = me.permissions.includes("write") ? "an admin" : "a viewer";
      show(me, ({ name, expires_at }) => printLine(`Signed in as ${name}, ${role}, until ${expires_at}.`));
    },
  },
  "tokenferry login --url https://id.example.com",
);

export const logout: Command = singleCommand(
  "logout",
  {
    summary: "Ends the token that tokenferry login has kept, and removes it. The browser stays signed in.",
    async run({ api: { url }, show }) {
      const slot = await loginSlot(url);
      const token = await slot?.read();
      // The file stays if the service cannot be told, so that this can be run again.
      if (token) await endToken(url, token);
      await slot?.remove();
      show({ was_signed_in: Boolean(token) }, () =>
        printLine(token ? "Signed out." : "You were not signed in."),
      );
    },
  },
  "tokenferry logout",
);
