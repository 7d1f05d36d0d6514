/** Gives a saved method a config as a backup would bring it, which an earlier release may have accepted. */
export async function restoreWithConfig(client, { id }, config) {
  const { items } = (await client.admin("GET", "/backup")).body;
  const record = items.find((item) => item.kind === "method" && item.id === id);
  return client.admin("POST", "/restore", { ...record, state: { ...record.state, config }, overwrite: true });
}
