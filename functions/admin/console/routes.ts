import { type Permission, requirePermission } from "../../../shared/admin/access/actor.ts";
import { principalFor } from "../../../shared/admin/access/authenticate.ts";
import { type AdminSettings, bootstrapOf } from "../../../shared/admin/access/bootstrap.ts";
import { SSO_CALLBACK } from "../../../shared/admin/resources/sso-settings.ts";
import { afterFirstUse } from "../../../shared/admin/sign-in/recovery.ts";
import type { Services } from "../../../shared/services.ts";
import type { ThrowIfLate } from "../../../shared/util/deadline.ts";
import { sha256 } from "../../../shared/util/digest.ts";
import { forbidden, notFound } from "../../../shared/util/errors.ts";
import { type App, type AppContext, logFailure, publicError, requestIdOf } from "../../http/app.ts";
import { readText, receiveBody, textOf } from "../../http/body.ts";
import { inLaneOf, placeOf, withRequestDeadline } from "../../http/place.ts";
import { MAX_ADMIN_BYTES } from "../api.ts";
import { ASSETS, serveAsset } from "./assets/serve.ts";
import { addAdminPages } from "./pages/admins.ts";
import { addApprovalPages } from "./pages/approvals.ts";
import { addAuditPages } from "./pages/audit.ts";
import { addBlockPages } from "./pages/blocks.ts";
import {
  COMMAND_LOGIN,
  commandLoginPage,
  confirmCommandLogin,
  giveCommandToken,
  signInForCommand,
} from "./pages/command-login.ts";
import { addConnectionPages } from "./pages/connections.ts";
import { addDiagnosisPages } from "./pages/diagnosis.ts";
import { errorPage } from "./pages/error.ts";
import { addKeyPages } from "./pages/keys.ts";
import { addMethodPages } from "./pages/method.ts";
import { addMethodChangePages } from "./pages/method-changes.ts";
import { addMethodList } from "./pages/method-list.ts";
import { addNewMethodPages } from "./pages/new-method.ts";
import { addOverviewPages } from "./pages/overview.ts";
import { addRefusalPages } from "./pages/refusals.ts";
import { addSettingsPages } from "./pages/settings.ts";
import { askToSignIn, MAX_SIGN_IN_BYTES, signIn, signInPage, signOut } from "./pages/sign-in.ts";
import { goToProvider, returnFromProvider } from "./pages/sso.ts";
import { addWorkloadPages } from "./pages/workloads.ts";
import { hasCsrfToken, parsePostedForm, requireSameOrigin } from "./posts.ts";
import { redirect } from "./replies.ts";
import { readSession } from "./session.ts";
import { type AdminVisit, CONSOLE_PATH, type Pages, type Visit, visitOf } from "./visit.ts";

type Handler<V> = (visit: V) => Promise<Response>;

export function addConsole(app: App, services: Services, settings: AdminSettings): void {
  /** Failures are answered with a page here, where the rest of the app would send JSON. */
  async function answer<V extends Visit>(visit: V, handler: Handler<V>): Promise<Response> {
    try {
      return await handler(visit);
    } catch (error) {
      logFailure(visit.c, services, error);
      return errorPage(visit, publicError(visit.c, services, error));
    }
  }

  function forAnyone(
    handler: (visit: Visit, throwIfLate: ThrowIfLate) => Promise<Response>,
  ): (c: AppContext) => Promise<Response> {
    return (c) =>
      answer(visitOf(c, services, settings.isRecovery === true), (visit) => {
        if (c.req.method === "POST") requireSameOrigin(visit);
        return withRequestDeadline(c, (throwIfLate) => handler(visit, throwIfLate));
      });
  }

  function forAdmins(
    needs: Permission | Permission[],
    handler: Handler<AdminVisit>,
    withoutSession: Handler<Visit> = askToSignIn,
  ): (c: AppContext) => Promise<Response> {
    return forAnyone(async (visit, throwIfLate) => {
      const [bootstrap, requestId] = [await bootstrapOf(settings), requestIdOf(visit.c)];
      const known = await placeOf(visit.c).checkInTurn(async () => {
        const session = await readSession(visit);
        const found = session && (await principalFor(services, await sha256(session.token), bootstrap));
        return found && { session, principal: await afterFirstUse(services, found, bootstrap, requestId) };
      });
      if (!known) return withoutSession(visit);

      const { session, principal } = known;
      const context = { services, principal, requestId, bootstrap, throwIfLate };
      const canWrite = principal.permissions.includes("write");
      const canChangeAccess = canWrite || principal.permissions.includes("recover");
      const admin = { ...visit, context, session, canWrite, canChangeAccess, form: new URLSearchParams() };
      return inLaneOf(visit.c, principal, () =>
        answer(admin, async () => {
          requirePermission(principal, ...[needs].flat());
          if (visit.c.req.method !== "POST") return handler(admin);
          const form = parsePostedForm(await readText(visit.c, MAX_ADMIN_BYTES));
          if (!(await hasCsrfToken(form, session.csrf)))
            throw forbidden(
              "This form is not from your current session, so nothing was done. Open it again.",
            );
          return handler({ ...admin, form });
        }),
      );
    });
  }

  app.get(
    "/",
    forAnyone(async (visit) => redirect(visit, "")),
  );
  for (const [name, asset] of Object.entries(ASSETS))
    app.get(
      `${CONSOLE_PATH}/assets/${name}`,
      forAnyone((visit) => serveAsset(visit, asset)),
    );
  app.get(`${CONSOLE_PATH}/sign-in`, forAnyone(signInPage));
  app.post(
    `${CONSOLE_PATH}/sign-in`,
    forAnyone(async (visit) => {
      // In no lane, which a stranger could fill.
      const body = await receiveBody(visit.c, MAX_SIGN_IN_BYTES);
      return placeOf(visit.c).checkInTurn(async () =>
        signIn(visit, parsePostedForm(textOf(body)), await bootstrapOf(settings)),
      );
    }),
  );
  app.get(`${CONSOLE_PATH}/sso`, forAnyone(goToProvider));
  app.get(CONSOLE_PATH + SSO_CALLBACK, forAnyone(returnFromProvider));
  app.get(CONSOLE_PATH + COMMAND_LOGIN, forAdmins("read", commandLoginPage, signInForCommand));
  // For the command, so its errors are JSON.
  app.post(`${CONSOLE_PATH}${COMMAND_LOGIN}/token`, (c) =>
    withRequestDeadline(c, () => giveCommandToken(c, services)),
  );

  const pages: Pages = (method, path, needs, handler) => {
    app.on(method, CONSOLE_PATH + path, forAdmins(needs, handler));
  };
  addOverviewPages(pages);
  pages("POST", "/sign-out", "read", signOut);
  pages("POST", COMMAND_LOGIN, "read", confirmCommandLogin);
  addMethodList(pages);
  // Before /methods/:id, which would take "new" for an id.
  addNewMethodPages(pages);
  addMethodPages(pages);
  addMethodChangePages(pages);
  addWorkloadPages(pages);
  addBlockPages(pages);
  addDiagnosisPages(pages);
  addRefusalPages(pages);
  addConnectionPages(pages);
  addApprovalPages(pages);
  addAuditPages(pages);
  // Before /admins/:id.
  addSettingsPages(pages);
  addAdminPages(pages);
  addKeyPages(pages);
  app.all(
    `${CONSOLE_PATH}/*`,
    forAdmins("read", () => Promise.reject(notFound("such page"))),
  );
}
