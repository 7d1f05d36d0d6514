package provider

import (
	"context"
	"errors"
	"time"

	"github.com/hashicorp/terraform-plugin-framework/ephemeral"
	"github.com/hashicorp/terraform-plugin-framework/ephemeral/schema"
	"github.com/hashicorp/terraform-plugin-framework/types"
	"golang.org/x/oauth2"
)

type tokenResource struct{ session *session }

type tokenModel struct {
	identity
	Scope       []string     `tfsdk:"scope"`
	Tags        []string     `tfsdk:"tags"`
	Resource    types.String `tfsdk:"resource"`
	AccessToken types.String `tfsdk:"access_token"`
	ExpiresAt   types.String `tfsdk:"expires_at"`
}

func (*tokenResource) Metadata(_ context.Context, _ ephemeral.MetadataRequest, resp *ephemeral.MetadataResponse) {
	resp.TypeName = "tokenferry_token"
}

func (*tokenResource) Schema(_ context.Context, _ ephemeral.SchemaRequest, resp *ephemeral.SchemaResponse) {
	resp.Schema.Description = "Logs in with the job's own identity. The token is kept in neither the plan nor the state."
	resp.Schema.Attributes = map[string]schema.Attribute{
		"client_id":    schema.StringAttribute{Required: true, Description: "Of the method or app connection to log in by."},
		"scope":        schema.ListAttribute{Optional: true, ElementType: types.StringType, Description: "Fewer scopes than the method grants."},
		"tags":         schema.ListAttribute{Optional: true, ElementType: types.StringType, Description: "Fewer tags than the method grants."},
		"resource":     schema.StringAttribute{Optional: true, Description: "The audience of one of the method's connections."},
		"access_token": schema.StringAttribute{Computed: true, Sensitive: true, Description: "The issued JWT."},
		"expires_at":   schema.StringAttribute{Computed: true, Description: "When it expires, in RFC 3339."},
	}
	for name, doc := range identityDocs {
		resp.Schema.Attributes[name] = schema.StringAttribute{Optional: true, Description: doc}
	}
}

func (t *tokenResource) Configure(_ context.Context, req ephemeral.ConfigureRequest, _ *ephemeral.ConfigureResponse) {
	t.session, _ = req.ProviderData.(*session)
}

func (t *tokenResource) Open(ctx context.Context, req ephemeral.OpenRequest, resp *ephemeral.OpenResponse) {
	var model tokenModel
	if resp.Diagnostics.Append(req.Config.Get(ctx, &model)...); resp.Diagnostics.HasError() {
		return
	}
	token, err := t.logIn(ctx, model)
	if err != nil {
		resp.Diagnostics.AddError("Cannot log in to Tokenferry", sentence(err))
		return
	}
	model.AccessToken = types.StringValue(token.AccessToken)
	model.ExpiresAt = types.StringValue(token.Expiry.UTC().Format(time.RFC3339))
	resp.Diagnostics.Append(resp.Result.Set(ctx, model)...)
}

func (t *tokenResource) logIn(ctx context.Context, model tokenModel) (*oauth2.Token, error) {
	// The token would be for another audience than was meant.
	if !model.Resource.IsNull() && given(model.Resource) == "" {
		return nil, errors.New("resource is empty; leave it out to get the method's own connection")
	}
	url, client, err := t.session.service()
	if err != nil {
		return nil, err
	}
	login, err := model.login(url, client)
	if err != nil {
		return nil, err
	}
	login.Scopes, login.Tags, login.Resource = model.Scope, model.Tags, given(model.Resource)
	return login.Token(ctx)
}
