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
  scope:
    description: Ask for these scopes only, separated by commas or white space.
  tags:
    description: Ask for these tags only, separated by commas or white space.

outputs:
  token:
    description: The token. It is masked in the log.
  expires-at:
    description: When it expires, such as 2027-01-05T15:00:00Z.

runs:
  using: node24
  main: action/main.mjs
