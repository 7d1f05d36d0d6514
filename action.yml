name: Tokenferry login
description: Exchanges the job's OIDC token for a short-lived Tokenferry token. The job needs id-token write permission.
branding:
  icon: anchor
  color: blue

inputs:
  url:
    description: The service's URL. Default TOKENFERRY_URL.
  client-id:
    description: The client id of a method or of an app connection. Default TOKENFERRY_CLIENT_ID.
  method-id:
    description: A method's number, in place of client-id. It needs audience.
  audience:
    description: The audience to ask GitHub for. Default TOKENFERRY_AUDIENCE, or what a method with default settings expects.
  resource:
    description: The audience of the connection that the token is for. Default the method's own connection.
  scope:
    description: Ask for these scopes only, separated by commas or white space.
  tags:
    description: Ask for these tags only, separated by commas or white space.
  aws-role-arn:
    description: Lets the AWS CLI and SDKs assume this role in the job's later steps.
  aws-session-name:
    description: The name of that role's session. Default tokenferry-<the token's jti>.
  azure-client-id:
    description: Lets Azure's SDKs act as this app or managed identity in the job's later steps. It needs azure-tenant-id.
  azure-tenant-id:
    description: Its tenant.
  google-provider:
    description: Lets gcloud and Google's SDKs use this workload identity provider in the job's later steps.
  google-service-account:
    description: The service account that they then act as.

outputs:
  token:
    description: The token. It is masked in the log.
  expires-at:
    description: When it expires, such as 2027-01-05T15:00:00Z.

runs:
  using: node24
  main: action/main.mjs
  post: action/post.mjs
