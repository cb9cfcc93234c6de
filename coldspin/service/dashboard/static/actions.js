// Asking before an action, and saying what came of it.

import { Refusal } from "./api.js";
import { capital } from "./format.js";
import { byId, setText } from "./view.js";

const SHOWN_MILLISECONDS = 8000;
const dialog = document.querySelector("dialog");

let timer = null;
// Takes the answer to the question that is open.
let answer = null;

// Actions may wait for the daemon before they ask. An open question is never changed by a later one.
export function ask(question, consequence, verb, className = "danger") {
  if (answer) throw new Refusal(409, `"${question}" was dropped, since another question was open`);
  setText("question", question);
  setText("consequence", consequence);
  setText("proceed", verb);
  byId("proceed").className = className;
  dialog.showModal();
  return new Promise((resolve) => {
    answer = resolve;
  });
}

function close(isYes) {
  dialog.close();
  answer?.(isYes);
  answer = null;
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

byId("cancel").addEventListener("click", () => close(false));
byId("proceed").addEventListener("click", () => close(true));
dialog.addEventListener("close", () => dialog.open || close(false));
byId("toast").querySelector("button").addEventListener("click", () => say(""));
