import { textField } from "../../../client/grpc.ts";

export const PROTOCOL_VERSION = "v1alpha1";
export const SERVICE_NAME = `${PROTOCOL_VERSION}.CSIDriverProvider`;

export interface MountRequest {
  /** JSON that holds the pod's tokens. Never log it. */
  attributes: string;
}

export interface MountedFile {
  path: string;
  mode: number;
  contents: Uint8Array;
}

export interface MountReply {
  objectVersions: { id: string; version: string }[];
  files: MountedFile[];
}

/** What we use of the driver's provider/v1alpha1/service.proto. A request's `secrets` is not even decoded. */
export const PROTOCOL = {
  nested: {
    [PROTOCOL_VERSION]: {
      nested: {
        VersionRequest: { fields: {} },
        VersionReply: {
          fields: { version: textField(1), runtimeName: textField(2), runtimeVersion: textField(3) },
        },
        MountRequest: { fields: { attributes: textField(1) } },
        ObjectVersion: { fields: { id: textField(1), version: textField(2) } },
        File: {
          fields: { path: textField(1), mode: { id: 2, type: "int32" }, contents: { id: 3, type: "bytes" } },
        },
        MountReply: {
          fields: {
            objectVersions: { id: 1, type: "ObjectVersion", rule: "repeated" },
            files: { id: 3, type: "File", rule: "repeated" },
          },
        },
        CSIDriverProvider: {
          methods: {
            Version: { requestType: "VersionRequest", responseType: "VersionReply", comment: "" },
            Mount: { requestType: "MountRequest", responseType: "MountReply", comment: "" },
          },
        },
      },
    },
  },
};
