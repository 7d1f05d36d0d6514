import { randomInt } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:net";

/**
 * For a program that cannot be told to take any port. It is below the ports that the system hands out, so that
 * another test's server does not get it while that program starts.
 */
export async function freePort() {
  for (let attempt = 1; ; attempt++) {
    // Above 10080, the highest port that fetch refuses.
    const port = randomInt(11_000, 32_768);
    const server = createServer();
    try {
      await once(server.listen(port, "127.0.0.1"), "listening");
    } catch (error) {
      if (attempt === 20) throw error;
      continue;
    }
    await once(server.close(), "close");
    return port;
  }
}
