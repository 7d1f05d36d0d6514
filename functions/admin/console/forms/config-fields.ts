import type { ConfigField, ConsoleFacts } from "../../../../shared/identity/common/console-facts.ts";
import { identityType } from "../../../../shared/identity/registry.ts";
import { withCode } from "../view/parts.ts";
import type { Field } from "./fields.ts";

export function configFields(type: string): Record<keyof ConsoleFacts["fields"], Field[]> {
  const { trust, rules, advanced } = identityType(type).console.fields;
  return { trust: trust.map(toField), rules: rules.map(toField), advanced: advanced.map(toField) };
}

function toField({ name, help, ...rest }: ConfigField): Field {
  return { ...rest, path: `config.${name}`, help: help && withCode(help) };
}
