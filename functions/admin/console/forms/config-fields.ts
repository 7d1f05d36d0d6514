import type { ConfigField, ConsoleFacts } from "../../../../shared/identity/common/console-facts.ts";
import { identityType } from "../../../../shared/identity/registry.ts";
import { withCode } from "../view/parts.ts";
import type { Field } from "./fields.ts";

export function configFields(type: string): Record<keyof ConsoleFacts["fields"], Field[]> {
  const { trust, rules, advanced } = identityType(type).console.fields;
  const all = (fields: ConfigField[]): Field[] => fields.map((field) => toField(field));
  return { trust: all(trust), rules: all(rules), advanced: all(advanced) };
}

export function toField({ name, help, ...rest }: ConfigField, parent = "config"): Field {
  return { ...rest, path: `${parent}.${name}`, help: help && withCode(help) };
}
