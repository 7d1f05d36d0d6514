import { expect, it } from "vitest";
import { allRoutes } from "../../../functions/all-routes.ts";
import { createApp } from "../../../functions/http/app.ts";
import { openApiDocument } from "../../../functions/openapi/document.ts";

const document = openApiDocument("https://id.example.com");

it("describes exactly the routes that are served, the console's pages aside", () => {
  const app = createApp({ issuer: "https://id.example.com" }, ...allRoutes({}));
  const served = app.routes
    .filter(({ method, path }) => method !== "ALL" && !path.startsWith("/console") && path !== "/")
    .map(({ method, path }) => `${method} ${path.replace(/:(\w+)/g, "{$1}")}`);
  const described = Object.entries(document.paths).flatMap(([path, operations]) =>
    Object.keys(operations).map((method) => `${method.toUpperCase()} ${path}`),
  );
  expect(described.sort()).toEqual(served.sort());
});

it("refers only to schemas that it has", () => {
  const referred = [...JSON.stringify(document).matchAll(/#\/components\/schemas\/(\w+)/g)].map(
    ([, name]) => name,
  );
  expect(new Set(referred)).toEqual(new Set(Object.keys(document.components.schemas)));
});
