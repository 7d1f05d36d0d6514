/** For setting up, where anything but success ends the run. */
export async function mustSave(server, method: string, path: string, body) {
  const reply = await server.admin(method, path, body);
  if (reply.status >= 200 && reply.status < 300) return reply.body;
  throw new Error(`${method} ${path} gave ${reply.status}: ${reply.body?.message}`);
}

const KINDS = [
  { resource: "app_connection", path: "/app-connections", fields: () => ({}) },
  {
    resource: "method",
    path: "/methods",
    // Nobody logs in with these, so their issuer is never called.
    fields: (app_connection_id: number) => ({
      app_connection_id,
      type: "oidc_generic",
      config: { expected_issuer: "https://idp.invalid", subject: "job:none" },
    }),
  },
];

/** Creates, renames and deletes records, and lists each change that the service acknowledged. */
export function createAdminWriter(random, connectionId: number) {
  const acknowledged = [];
  /** Records that no write is under way for. One whose write went unanswered is left alone from then on. */
  const idle = [];
  let names = 0;

  async function write(server) {
    const name = `record-${++names}`;
    const record = random.fraction() < 0.6 ? idle.shift() : undefined;
    const kind = record?.kind ?? KINDS[random.below(KINDS.length)];
    const action = record ? ["update", "update", "delete"][random.below(3)] : "create";
    const reply = await {
      create: () => server.admin("POST", kind.path, { name, ...kind.fields(connectionId) }),
      update: () => server.admin("PATCH", `${kind.path}/${record.id}`, { name }),
      delete: () => server.admin("DELETE", `${kind.path}/${record.id}`),
    }[action]();

    if (reply.status >= 200 && reply.status < 300) {
      const id = record?.id ?? reply.body.id;
      acknowledged.push({
        resource: kind.resource,
        id,
        action,
        name: action === "delete" ? undefined : name,
      });
      if (action !== "delete") idle.push({ kind, id });
    }
    return reply;
  }
  return { acknowledged, write };
}
