import { expect, it } from "vitest";
import { uniqueName } from "../../support/client.ts";
import { createVisitor, signedIn } from "../../support/console.ts";
import { methodFor, oidc } from "../../support/workloads.ts";

export function webConsole(world) {
  it("leads from the link in a 401, through sign-in, to the reason", async () => {
    const method = await methodFor(world, oidc);
    const { body } = await world.client.attempt(
      method,
      await oidc.credential(world, { subject: "job:<b>other" }),
    );
    const path = body.message.split(`${world.issuer}/console`)[1];

    const visitor = createVisitor(world.target);
    const { location } = await visitor.get(path);
    const back = await visitor.fill(
      location.split("/console")[1],
      { token: world.target.adminToken },
      "/sign-in",
    );
    expect(back.location).toMatch(new RegExp(`/console${path}$`));
    const page = await visitor.get(path);
    expect(page.text).toContain("Subject not allowed");
    expect(page.markup).toContain("job:&lt;b&gt;other");
    expect(page.headers.get("content-security-policy")).toContain("default-src 'none'");
  });

  it("saves a form, serves its style sheet, and signs out for good", async () => {
    const visitor = await signedIn(world.target);
    const name = uniqueName("café");
    const { location } = await visitor.fill("/connections/new", { name, scopes: "a b" });
    const saved = await world.client.admin("GET", `/app-connections/${location.split("/").at(-1)}`);
    expect(saved.body).toMatchObject({ name, scopes: ["a", "b"] });
    expect((await visitor.get("/assets/console.css")).headers.get("content-type")).toContain("text/css");

    const copy = createVisitor(world.target, new Map(visitor.cookies));
    await visitor.fill("/connections", {}, "/sign-out");
    expect((await copy.get("/connections")).location).toContain("/console/sign-in");
  });
}
