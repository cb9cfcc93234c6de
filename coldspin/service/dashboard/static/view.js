// Text only ever enters the page through textContent, so a key is never taken for markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, className = "", text = "") {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

// Unchanged text is left alone, so that it can be selected and is not announced again.
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

// Runs an action, and shows the sentence that it returns or the reason it was refused.
export async function showOutcome(id, action) {
  byId(id).classList.remove("refused");
  setText(id, "Working…");
  try {
    setText(id, await action());
  } catch (error) {
    byId(id).classList.add("refused");
    setText(id, error.status ? `Refused: ${error.message}` : "The daemon did not answer.");
  }
}

export const count = (value) => Math.round(value).toLocaleString("en");

export function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${(bytes / 1024 ** power).toFixed(power ? 1 : 0)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${(seconds / 3600).toFixed(1)} h` : `${(seconds / 86400).toFixed(1)} d`;
}
