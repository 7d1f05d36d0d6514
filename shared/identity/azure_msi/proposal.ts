import type { UnverifiedJwt } from "../../jwt/decode.ts";
import { noteIf, type Proposal, text } from "../common/proposal.ts";
import { GUID, isMicrosoftIssuer } from "./clouds.ts";

export function proposeForAzure({ claims }: UnverifiedJwt): Proposal | undefined {
  const [tenant, objectId] = [text(claims.tid), text(claims.oid)];
  if (!isMicrosoftIssuer(claims.iss) || !GUID.test(tenant) || !GUID.test(objectId)) return undefined;
  const { 2: host = "" } = text(claims.iss).split("/");
  const cloud = host.endsWith(".cn") ? "china" : host.endsWith(".us") ? "usgov" : undefined;
  return {
    name: `azure-${text(claims.xms_mirid).split("/").at(-1) || objectId}`,
    config: { tenant_id: tenant, cloud, allowed_object_ids: [objectId] },
    notes: noteIf(
      host === "sts.windows.net",
      'A v1 token does not tell the public cloud from US Government. There, set cloud: "usgov".',
    ),
  };
}
