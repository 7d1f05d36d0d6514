import { RequestError } from "../../util/errors.ts";

/** Whoever reads one of these may be a stranger, so none quotes a setting or the provider's text. */
const REASONS = {
  sso_not_set_up: [404, "Single sign-on is not set up here. An admin sets it up under Admins."],
  foreign_return_address: [
    400,
    "The link asks to return to an address outside the console. Start again from the sign-in page.",
  ],
  not_started: [
    400,
    "No sign-in was started in this browser in the last ten minutes, or cookies are blocked. Start again, at the service's public URL.",
  ],
  wrong_state: [
    400,
    "This answer belongs to another sign-in than the last one that this browser started. Start again.",
  ],
  code_replayed: [400, "This answer of the identity provider has been used already. Start again."],
  provider_refused: [401, "The identity provider refused the sign-in."],
  code_refused: [
    401,
    "The identity provider did not take its code back: it has been used, has expired, or is another sign-in's. Start again.",
  ],
  client_refused: [
    401,
    "The identity provider does not accept this service's client_id and client_secret. An admin must correct them.",
  ],
  wrong_issuer: [401, "The answer comes from another issuer than the one in the settings."],
  wrong_audience: [401, "The ID token's audience is another client than the one in the settings."],
  wrong_nonce: [401, "The ID token has the nonce of another sign-in. Start again."],
  token_expired: [
    401,
    "The ID token has expired, or is not valid yet. Check the clocks of the service and the provider.",
  ],
  bad_signature: [401, "The ID token's signature is not that of a key which the provider publishes."],
  wrong_userinfo: [401, "The provider's userinfo endpoint describes another person than its ID token does."],
  invalid_answer: [401, "The identity provider's answer is not valid OpenID Connect."],
  no_stable_id: [
    401,
    "The ID token has no usable id for you. Entra gives its oid only with the scope profile.",
  ],
  group_overage: [
    403,
    "You are in too many groups, so Entra left all of them out of the token (group overage). An admin can use app roles with the groups_claim roles, or have Entra send only the groups that are assigned to the application.",
  ],
  wrong_domain: [403, "Your account does not belong to the organisation's domain."],
  email_not_verified: [403, "The identity provider has not verified your address."],
  no_groups: [
    403,
    "The identity provider sent no groups for you. If you are in one, an admin should check groups_claim, scopes and the provider's own settings.",
  ],
  not_admitted: [
    403,
    "You are neither an admin nor a viewer here: no group or address of yours is on the lists.",
  ],
  suspended: [403, "You are suspended here. Another admin can lift that."],
  disabled: [403, "Your access here has been revoked, or has expired."],
} as const;

export type SignInReason = keyof typeof REASONS;

export class SignInRefusal extends RequestError {
  /** For the log alone. */
  readonly detail: string | undefined;

  constructor(reason: SignInReason, { more, detail }: { more?: string; detail?: string } = {}) {
    const [status, message] = REASONS[reason];
    super(status, reason, more ? `${message} ${more}` : message);
    this.detail = detail;
  }
}
