// The Tokenferry provider for Terraform and OpenTofu.
package main

import (
	"context"
	"log"

	"github.com/hashicorp/terraform-plugin-framework/providerserver"

	"github.com/tokenferry/tokenferry/integrations/terraform/internal/provider"
)

// version is the package's, which `npm run build:terraform` sets.
var version = "dev"

func main() {
	options := providerserver.ServeOpts{Address: "registry.terraform.io/tokenferry/tokenferry"}
	if err := providerserver.Serve(context.Background(), provider.Factory(version), options); err != nil {
		log.Fatal(err)
	}
}
