// Builds the page from nodes, never from markup, so that users' text stays text.

export function h(tag, properties = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes("-") || name === "list") node.setAttribute(name, value);
    else node[name] = value;
  }
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}

const shownIn = new WeakMap();

/** Refill `node` only if `data` has changed, since that takes the focus from what is in it. */
export function refill(node, data, build) {
  const key = JSON.stringify(data);
  if (shownIn.get(node) === key) return;
  shownIn.set(node, key);
  const links = [...node.querySelectorAll("a")];
  const focused = links.find((link) => link === document.activeElement);
  node.replaceChildren(...[build(data)].flat().filter(Boolean));
  [...node.querySelectorAll("a")].find((link) => link.href === focused?.href)?.focus();
}

export function heading(text) {
  document.title = `${text} · psiserve`;
  return h("h1", { tabIndex: -1 }, text);
}

export function table(names, rows) {
  const head = h(
    "tr",
    {},
    names.map((name) => h("th", { scope: "col" }, name)),
  );
  const body = rows.map((cells) =>
    h(
      "tr",
      {},
      cells.map((cell) => h("td", {}, cell)),
    ),
  );
  return h("table", {}, h("thead", {}, head), h("tbody", {}, body));
}

export function facts(pairs) {
  const known = pairs.filter(([, value]) => value !== null && value !== undefined);
  return h(
    "dl",
    {},
    known.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))),
  );
}

export const equationBlock = (lines) =>
  h("p", { className: "equation", "aria-label": "The equation", role: "math" }, lines.join("\n"));

export const badge = (status) => h("span", { className: `status ${status}` }, status);

export function trouble(message) {
  const banner = document.getElementById("trouble");
  banner.textContent = message ?? "";
  banner.hidden = !message;
}
