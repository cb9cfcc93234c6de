// Asking before an action, and saying what came of it.

import { Refusal } from "./api.js";
import { capital } from "./format.js";
import { byId, setText } from "./view.js";

const SHOWN_MILLISECONDS = 8000;
const dialog = document.querySelector("dialog");

let timer = null;

export function ask(question, consequence, verb, className = "danger") {
  setText("question", question);
  setText("consequence", consequence);
  setText("proceed", verb);
  byId("proceed").className = className;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true });
  });
}

export function say(text, isRefusal = false) {
  clearTimeout(timer);
  byId("toast").hidden = !text;
  byId("toast").classList.toggle("refused", isRefusal);
  setText("outcome", text);
}

// Shows the sentence that the action returns, if any. A refusal stays until it is dismissed.
export async function act(action) {
  say("");
  try {
    say((await action()) ?? "");
    timer = setTimeout(say, SHOWN_MILLISECONDS, "");
  } catch (error) {
    say(error instanceof Refusal ? `${capital(error.message)}.` : "The daemon did not answer.", true);
  }
  document.dispatchEvent(new Event("outdated"));
}

byId("cancel").addEventListener("click", () => dialog.close());
byId("proceed").addEventListener("click", () => dialog.close("yes"));
byId("toast").querySelector("button").addEventListener("click", () => say(""));
