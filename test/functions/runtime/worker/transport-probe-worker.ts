import { createLoginWorker } from "../../../../functions/runtime/worker/create-worker.ts";

/** Shows a test what the runtime hands to the routes. */
export default createLoginWorker((app, { fetch }) => {
  app.get("/transport", (c) => c.json(c.env));
  app.post("/fetch", async (c) => {
    const { url, caPem } = await c.req.json();
    const init = { method: "GET", headers: {}, redirect: "manual", signal: AbortSignal.timeout(5000), caPem };
    return c.text(
      await fetch(url, init).then(
        ({ status }) => String(status),
        ({ message }) => message,
      ),
    );
  });
});
