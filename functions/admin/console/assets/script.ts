/** Conveniences only: every page works without it. What needs it is sent hidden, and shown from here. */
export const SCRIPT = `
const all = (selector) => [...document.querySelectorAll(selector)];
const reveal = () => all("button[hidden]").forEach((button) => (button.hidden = false));
const help = document.getElementById("shortcuts");

async function copy(button) {
  const source = button.previousElementSibling;
  try {
    await navigator.clipboard.writeText(source.textContent);
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = "Copy"), 1500);
  } catch {
    // There is no clipboard over plain http.
    getSelection().selectAllChildren(source);
  }
}

function addRule(button) {
  button.before(button.parentElement.querySelector("template").content.cloneNode(true));
  reveal();
  button.previousElementSibling.querySelector("input").focus();
}

function removeRule(button) {
  button.closest("fieldset").querySelector("[data-add-rule]").focus();
  button.closest(".rule").remove();
}

document.addEventListener("click", ({ target }) => {
  const button = target.closest("button");
  if (button?.matches("[data-copy]")) copy(button);
  if (button?.matches("[data-add-rule]")) addRule(button);
  if (button?.matches("[data-remove-rule]")) removeRule(button);
  if (button?.matches("[data-shortcuts]")) help.showModal();
});

// A double click on "Create admin" would show the second reply, and lose the token in the first.
let sentAt = -Infinity;
document.addEventListener("submit", (event) => {
  if (event.target.method !== "post") return;
  if (event.timeStamp - sentAt < 2000) event.preventDefault();
  else sentAt = event.timeStamp;
});

function search() {
  const box = document.getElementById("search");
  if (!box) return location.assign(document.querySelector("a.brand").href + "/methods#search");
  box.focus();
  box.select();
}

function moveAmongRows(step) {
  const rows = all(".row-link");
  rows[Math.max(0, rows.indexOf(document.activeElement) + step)]?.focus();
}

let previousKey = "";
function onKey(event) {
  const { key, target } = event;
  const hasCommand = event.ctrlKey || event.metaKey;
  if (key === "Enter" && hasCommand && target.matches("textarea")) return target.form.requestSubmit();
  if (hasCommand || event.altKey || help.open || !useShortcuts.checked) return;
  if (target.matches("input, textarea, select")) return;

  const keys = previousKey === "g" ? "g " + key : key;
  previousKey = keys;
  const control = all("[data-key]").find(({ dataset }) => dataset.key === keys);
  if (control) control.click();
  else if (keys === "/") search();
  else if (keys === "j" || keys === "k") moveAmongRows(keys === "j" ? 1 : -1);
  else return;
  event.preventDefault();
}

reveal();
// Single keys get in the way of speech input, so they can be switched off.
const useShortcuts = document.getElementById("use-shortcuts");
if (useShortcuts) {
  useShortcuts.checked = localStorage.getItem("tokenferry-shortcuts") !== "false";
  useShortcuts.addEventListener("change", () => localStorage.setItem("tokenferry-shortcuts", useShortcuts.checked));
  document.addEventListener("keydown", onKey);
}
`;
