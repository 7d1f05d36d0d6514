// The runner's protocol: inputs in variables, commands on stdout, outputs in a file.
import { appendFileSync, renameSync, writeFileSync, writeSync } from "node:fs";
import { EOL } from "node:os";

/** Its message may be shown in the job's log. */
export class StepError extends Error {}

/** @param {string} name */
export function variable(name) {
  return process.env[name]?.trim() || undefined;
}

/** @param {string} name */
export function input(name) {
  return variable(`INPUT_${name.toUpperCase()}`);
}

/**
 * Written at once, so that a mask is out before whatever follows. Escaped, so that no text can start another command.
 * @param {"add-mask" | "error" | "warning"} name
 * @param {string} text
 */
export function command(name, text) {
  writeSync(1, `::${name}::${text.replace(/[%\r\n]/g, encodeURIComponent)}${EOL}`);
}

/**
 * @param {"GITHUB_OUTPUT" | "GITHUB_ENV" | "GITHUB_STATE"} file
 * @param {Record<string, string>} values
 */
export function setValues(file, values) {
  const lines = Object.entries(values).map(([name, value]) => {
    // A second line would set another variable.
    if (/[\r\n]/.test(value)) throw new StepError(`${name} must be one line.`);
    return `${name}=${value}${EOL}`;
  });
  appendFileSync(variable(file) ?? "", lines.join(""));
}

/**
 * A reader sees the old text or the new.
 * @param {string} path
 * @param {string} text
 */
export function replaceFile(path, text) {
  writeFileSync(`${path}.tmp`, text, { mode: 0o600 });
  renameSync(`${path}.tmp`, path);
}

/**
 * Of any other error only the code: its message can quote a credential.
 * @param {unknown} error
 */
export function describe(error) {
  const { code, name, message } = /** @type {NodeJS.ErrnoException} */ (error);
  return error instanceof StepError ? message : `The action failed (${code ?? name}).`;
}
