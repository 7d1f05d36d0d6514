import { PRESET_GROUPS, type Preset } from "../../../../shared/identity/common/console-facts.ts";
import type { MethodProposal } from "../../../../shared/identity/propose.ts";
import { identityType, TYPE_NAMES } from "../../../../shared/identity/registry.ts";

export interface TypedPreset extends Preset {
  type: string;
}

/** Those of every type, by group. */
export const PRESETS: TypedPreset[] = TYPE_NAMES.flatMap((type) => {
  const { presets = [], plainPreset } = identityType(type).console;
  return [...presets, plainPreset].map((preset) => ({ ...preset, type }));
}).sort((a, b) => PRESET_GROUPS.indexOf(a.group) - PRESET_GROUPS.indexOf(b.group));

export function presetForProposal({ type, config }: Pick<MethodProposal, "type" | "config">): TypedPreset {
  const facts = identityType(type).console;
  return { ...(facts.presetFor?.(config) ?? facts.plainPreset), type };
}
