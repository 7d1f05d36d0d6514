// The layers, as docs/contribute/architecture.md explains them. `npm run lint` fails on an import that breaks one.

/** Each list runs from the top down. A part imports only parts of later rows, and never one of its own row. */
const LAYERS = {
  "": [["action/", "cli/", "infra/"], ["functions/", "client/"], ["outbound/"], ["shared/"]],
  "shared/": [
    ["resource/", "webhook/"],
    ["admin/"],
    ["oauth/"],
    ["login/"],
    ["services.ts"],
    ["identity/"],
    ["activity/", "consumers/"],
    ["binding/", "signing/", "policy/"],
    ["jwt/"],
    ["model/"],
    ["store/"],
    ["net/"],
    ["util/"],
  ],
  "shared/admin/": [
    ["backup/", "approvals/", "secret/", "sign-in/"],
    ["resources/"],
    ["activity/"],
    ["collections/"],
    ["changes/"],
    ["access/"],
  ],
};

const PRODUCT = "^(action|cli|client|functions|infra|outbound|shared)/";
const TYPE_FOLDER = "^shared/identity/(?!common/)([^/]+)/";

function layerRules([folder, rows]) {
  const anyOf = (parts) => `^${folder}(${parts.join("|")})`;
  const rules = rows.flatMap((row, depth) =>
    row.map((part) => ({
      name: "up-the-layers",
      from: { path: anyOf([part]) },
      to: { path: anyOf(rows.slice(0, depth + 1).flat()), pathNot: anyOf([part]) },
    })),
  );
  // Or a new folder would be free of the rules above. This also keeps tests, tools and dist/ out of the product.
  const unlisted = {
    name: "in-no-layer",
    from: { path: PRODUCT },
    to: {
      path: `^${folder}`,
      pathNot: [anyOf(rows.flat()), "node_modules/"],
      dependencyTypesNot: ["core"],
      couldNotResolve: false,
    },
  };
  return [...rules, unlisted];
}

const RULES = [
  { name: "circle", from: {}, to: { circular: true } },
  { name: "unresolved", from: { path: PRODUCT }, to: { couldNotResolve: true, pathNot: "^cloudflare:" } },
  ...Object.entries(LAYERS).flatMap(layerRules),
  {
    name: "type-imports-the-registry",
    from: { path: "^shared/identity/[^/]+/" },
    to: { path: "^shared/identity/[^/]+$" },
  },
  { name: "common-imports-a-type", from: { path: "^shared/identity/common/" }, to: { path: TYPE_FOLDER } },
  {
    // A generic method can name another type's issuer, so one file of the vendors' table may use what that type knows.
    name: "type-imports-another",
    from: { path: TYPE_FOLDER, pathNot: "^shared/identity/oidc_generic/vendors/other-types\\.ts$" },
    to: { path: TYPE_FOLDER, pathNot: "^shared/identity/$1/" },
  },
  {
    // These are in every login bundle, which is handed its one verifier.
    name: "login-imports-a-type",
    from: { path: "^shared/(oauth/|login/|services\\.ts)" },
    to: { path: "^shared/identity/", pathNot: "^shared/identity/common/" },
  },
  {
    name: "bypasses-the-registry",
    from: { path: "^(shared/admin|functions/(admin|openapi)|cli/admin|infra)/" },
    to: { path: TYPE_FOLDER },
  },
];

export default {
  forbidden: RULES.map((rule) => ({ ...rule, severity: "error" })),
  options: {
    // So that imports of types count.
    tsPreCompilationDeps: true,
    doNotFollow: { path: "node_modules/|^(dist|\\.sst|\\.wrangler)/" },
    // A deploy writes one beside each package.json.
    exclude: { path: "(^|/)sst-env\\.d\\.ts$" },
    enhancedResolveOptions: {
      exportsFields: ["exports"],
      conditionNames: ["import", "types", "node", "default"],
    },
  },
};
