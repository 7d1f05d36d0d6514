// Package provider manages Tokenferry's app connections, methods and cluster issuers.
package provider

import (
	"context"

	"github.com/hashicorp/terraform-plugin-framework/datasource"
	"github.com/hashicorp/terraform-plugin-framework/ephemeral"
	"github.com/hashicorp/terraform-plugin-framework/provider"
	"github.com/hashicorp/terraform-plugin-framework/provider/schema"
	"github.com/hashicorp/terraform-plugin-framework/resource"
	"github.com/hashicorp/terraform-plugin-framework/types"
)

// Factory makes the provider.
func Factory(version string) func() provider.Provider {
	return func() provider.Provider { return tokenferryProvider{version} }
}

type tokenferryProvider struct{ version string }

type settings struct {
	URL           types.String `tfsdk:"url"`
	CAFile        types.String `tfsdk:"ca_file"`
	AdminToken    types.String `tfsdk:"admin_token"`
	FailOnLockout types.Bool   `tfsdk:"fail_on_lockout"`
	identity
}

func (p tokenferryProvider) Metadata(_ context.Context, _ provider.MetadataRequest, resp *provider.MetadataResponse) {
	resp.TypeName, resp.Version = "tokenferry", p.version
}

func (tokenferryProvider) Schema(_ context.Context, _ provider.SchemaRequest, resp *provider.SchemaResponse) {
	resp.Schema.Description = "Manages which workloads may log in to Tokenferry, and what they get."
	resp.Schema.Attributes = map[string]schema.Attribute{
		"url": schema.StringAttribute{Optional: true, Description: "The service. Default: TOKENFERRY_URL."},
		"ca_file": schema.StringAttribute{Optional: true,
			Description: "A PEM file with the only CAs to trust for the service. Default: TOKENFERRY_CA_FILE."},
		"admin_token": schema.StringAttribute{Optional: true, Sensitive: true,
			Description: "Default: TOKENFERRY_ADMIN_TOKEN, which keeps it out of saved plans."},
		"client_id": schema.StringAttribute{Optional: true,
			Description: "The method that the job logs in by, in place of an admin token. Default: TOKENFERRY_CLIENT_ID."},
		"fail_on_lockout": schema.BoolAttribute{Optional: true,
			Description: "Makes it an error, and not a warning, if a change would lock out a workload that has logged in."},
	}
	for name, doc := range identityDocs {
		resp.Schema.Attributes[name] = schema.StringAttribute{Optional: true, Description: doc}
	}
}

func (tokenferryProvider) Configure(ctx context.Context, req provider.ConfigureRequest, resp *provider.ConfigureResponse) {
	s := &session{isUnknown: !req.Config.Raw.IsFullyKnown()}
	resp.Diagnostics.Append(req.Config.Get(ctx, &s.settings)...)
	resp.ResourceData, resp.DataSourceData, resp.EphemeralResourceData = s, s, s
}

func (tokenferryProvider) Resources(context.Context) []func() resource.Resource {
	of := func(k *kind) func() resource.Resource {
		return func() resource.Resource { return &recordResource{kind: k} }
	}
	return []func() resource.Resource{of(connectionKind), of(methodKind), of(clusterIssuerKind)}
}

func (tokenferryProvider) DataSources(context.Context) []func() datasource.DataSource {
	of := func(k *kind) func() datasource.DataSource {
		return func() datasource.DataSource { return &recordSource{kind: k} }
	}
	return []func() datasource.DataSource{of(connectionKind), of(methodKind)}
}

func (tokenferryProvider) EphemeralResources(context.Context) []func() ephemeral.EphemeralResource {
	return []func() ephemeral.EphemeralResource{func() ephemeral.EphemeralResource { return &tokenResource{} }}
}
