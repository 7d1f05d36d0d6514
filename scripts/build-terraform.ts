import { execFileSync } from "node:child_process";
import { copyFileSync, mkdirSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { VERSION } from "../shared/util/version.ts";

// Writes a plugin directory for `init -plugin-dir`. GOOS and GOARCH add another platform to it.

const ROOT = resolve(import.meta.dirname, "..");
const OUT = resolve(process.argv[2] ?? join(ROOT, "dist/terraform"));
/** What the source tokenferry/tokenferry means to Terraform, and to OpenTofu. */
const REGISTRIES = ["registry.terraform.io", "registry.opentofu.org"] as const;

function go(...args: string[]): string {
  try {
    return execFileSync("go", args, {
      cwd: join(ROOT, "integrations/terraform"),
      env: { ...process.env, CGO_ENABLED: "0" },
      encoding: "utf8",
      stdio: ["ignore", "pipe", "inherit"],
    }).trim();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ENOENT")
      console.error("The provider is written in Go. Install Go 1.25 or later, and run this again.");
    process.exit(1);
  }
}

const platform = `${go("env", "GOOS")}_${go("env", "GOARCH")}`;
const file = `terraform-provider-tokenferry_v${VERSION}${go("env", "GOEXE")}`;

function placeIn(registry: string): string {
  const path = join(OUT, registry, "tokenferry/tokenferry", VERSION, platform, file);
  mkdirSync(dirname(path), { recursive: true });
  return path;
}

const built = placeIn(REGISTRIES[0]);
// With no trace of this checkout, so that every build has the checksum that a lock file holds.
go("build", "-trimpath", "-buildvcs=false", `-ldflags=-s -w -X main.version=${VERSION}`, "-o", built, ".");
copyFileSync(built, placeIn(REGISTRIES[1]));
console.log(`Built the provider ${VERSION} for ${platform}. Use it with: tofu init -plugin-dir=${OUT}`);
