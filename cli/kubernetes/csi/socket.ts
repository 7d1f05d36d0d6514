import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { lstatSync, rmSync } from "node:fs";
import { chmod, lstat, rename } from "node:fs/promises";
import { connect, createServer, type Socket } from "node:net";
import { dirname, join } from "node:path";
import { SettingError } from "../../../shared/util/errors.ts";

/** macOS's limit, which is the lowest. Node may cut a longer path short in silence. */
const MAX_PATH_BYTES = 103;

const CURES: Record<string, string> = {
  ENOENT: "Its directory does not exist. Mount the driver's providers directory there.",
  ENOTDIR: "A part of its path is not a directory. Mount the driver's providers directory there.",
  EACCES: "This user may not write to its directory, which on a node is root's.",
  EROFS: "Its directory is read-only.",
};

export interface ServedSocket {
  /** False once the file is gone or another's, for the driver then cannot reach us. */
  isInPlace(): boolean;
  /** At once takes no new connections, and removes the file if it is still ours. Resolves when the others have ended. */
  close(): Promise<void>;
}

/** The file's mode is the protocol's only access control: its owner and root can connect. */
export async function serveSocket(
  path: string,
  onConnection: (socket: Socket) => void,
): Promise<ServedSocket> {
  // Node removes the name that it listened on when it stops, even if a successor's socket is there by then.
  const passingName = join(dirname(path), `.${randomBytes(3).toString("hex")}`);
  if ([path, passingName].some((name) => Buffer.byteLength(name) > MAX_PATH_BYTES))
    throw new SettingError(`--socket is too long: a socket's path has at most ${MAX_PATH_BYTES} bytes.`);

  const server = createServer(onConnection);
  try {
    // Listening would report a missing directory as EACCES. The dot follows a link to it.
    await lstat(`${dirname(path)}/.`);
    await requireVacant(path);
    await once(server.listen(passingName), "listening");
    await chmod(passingName, 0o600);
    const own = await lstat(passingName, { bigint: true });
    await rename(passingName, path);

    const isInPlace = (): boolean => {
      const found = lstatSync(path, { bigint: true, throwIfNoEntry: false });
      return server.listening && found?.ino === own.ino && found.dev === own.dev;
    };
    return {
      isInPlace,
      async close() {
        if (isInPlace()) rmSync(path, { force: true });
        await once(server.close(), "close");
      },
    };
  } catch (error) {
    server.close();
    if (error instanceof SettingError) throw error;
    const { code = "" } = error as NodeJS.ErrnoException;
    throw new SettingError(`Cannot listen on ${path} (${code}). ${CURES[code] ?? ""}`.trim());
  }
}

/** Only a socket that nobody serves may be replaced. A provider that was killed leaves one. */
async function requireVacant(path: string): Promise<void> {
  const existing = await lstat(path).catch(() => undefined);
  if (!existing) return;
  if (!existing.isSocket())
    throw new SettingError(`${path} exists and is not a socket. Remove it, or choose another --socket.`);
  const probe = connect(path);
  try {
    await once(probe, "connect");
  } catch (error) {
    if (["ECONNREFUSED", "ENOENT"].includes((error as NodeJS.ErrnoException).code ?? "")) return;
    throw error;
  } finally {
    probe.destroy();
  }
  throw new SettingError(`Another process is serving ${path}. Stop it, or choose another --socket.`);
}
