// Text only ever enters the page as text nodes, so a key is never taken for markup.

const ICONS = {
  spinning: "M8 2a6 6 0 1 0 0 12A6 6 0 0 0 8 2ZM8 7a1 1 0 1 0 0 2 1 1 0 0 0 0-2Z",
  moon: "M13.5 9.6A5.8 5.8 0 0 1 6.4 2.5a5.8 5.8 0 1 0 7.1 7.1Z",
  up: "M8 13V3M4 7l4-4 4 4",
  down: "M8 3v10M4 9l4 4 4-4",
  cross: "M4 4l8 8M12 4l-8 8",
  dash: "M4 8h8",
  turning: "M13.5 8A5.5 5.5 0 1 1 11.9 4.1L13.5 5.5M13.5 2.3v3.2h-3.2",
  warning: "M8 2.2 14.3 13.3H1.7ZM8 6.6v2.8M8 11.3v.1",
  notice: "M8 2a6 6 0 1 0 0 12A6 6 0 0 0 8 2ZM8 7.6V11M8 5.2v.1",
  folder: "M2 3.5h4.2l1.5 1.7H14v7.3H2Z",
  file: "M4 2h5l3.5 3.5V14H4ZM9 2v3.5h3.5",
  download: "M8 2.5v7.5M4.8 7 8 10.2 11.2 7M3 13.3h10",
  bin: "M2.8 4.5h10.4M6.3 4.5V2.7h3.4v1.8M4.2 4.5l.6 9h6.4l.6-9",
};

const drawn = new WeakMap();

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter(Boolean));
  return node;
}

export function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export function icon(name) {
  return shape("svg", { class: "icon", viewBox: "0 0 16 16", "aria-hidden": true }, shape("path", { d: ICONS[name] }));
}

export function button(className, onClick, ...children) {
  const node = element("button", className, ...children);
  node.addEventListener("click", onClick);
  return node;
}

export function meter(share, className = "") {
  const bar = element("i", share > 0 ? "some" : "");
  bar.style.width = `${100 * Math.min(1, share)}%`;
  return element("div", `meter ${className}`, bar);
}

export const fillLevel = (share) => (share >= 0.9 ? "high" : "");

// What has not changed is left alone, so that it keeps its focus and can be selected.
export function redraw(node, data, build) {
  const text = JSON.stringify(data);
  if (drawn.get(node) === text) return;
  drawn.set(node, text);
  node.replaceChildren(...build(data));
}

export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

export function showFacts(id, facts) {
  redraw(byId(id), facts.filter((fact) => fact?.[1]), (shown) =>
    shown.map(([name, value, className]) => element("div", className, element("dt", "", name), element("dd", "", value))));
}

// For a group of buttons of which one is pressed. Returns what gives its value.
export function watchChoice(id, onChange) {
  const options = [...byId(id).children];
  for (const option of options) {
    option.addEventListener("click", () => {
      for (const other of options) other.setAttribute("aria-pressed", other === option);
      onChange();
    });
  }
  return () => options.find((option) => option.getAttribute("aria-pressed") === "true").value;
}
