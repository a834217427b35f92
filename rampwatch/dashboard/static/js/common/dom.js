// Building the page. Text is only ever added as text, never parsed.

export const $ = (selector, within = document) => within.querySelector(selector);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value != null) node.setAttribute(name, value);
  }
  node.append(...children.flat().filter((child) => child != null && child !== false));
  return node;
}

/** An element. An attribute whose value is a function listens to the event of that name. */
export const h = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Leaves unchanged text alone, so that a screen reader doesn't repeat it. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function setTile(id, figure, note, tone = "") {
  const tile = $(`#${id}`);
  tile.className = `tile ${tone}`;
  setText($("strong", tile), figure);
  setText($("p", tile), note);
}

export function table(heads, rows) {
  return h(
    "table",
    {},
    h("thead", {}, h("tr", {}, heads.map((head) => h("th", { scope: "col" }, head)))),
    h("tbody", {}, rows.map((row) => h("tr", {}, row.map((cell) => h("td", {}, cell))))),
  );
}

/** A row of buttons of which one is pressed. */
export function choice(label, values, chosen, name, onChoose) {
  const buttons = values.map((value) => {
    const click = (event) => {
      for (const button of buttons) button.setAttribute("aria-pressed", button === event.currentTarget);
      onChoose(value);
    };
    return h("button", { type: "button", "aria-pressed": value === chosen, click }, name(value));
  });
  return h("div", { class: "choice", role: "group", "aria-label": label }, h("span", {}, label), buttons);
}

/** Make `list` show `items`, keeping the nodes of unchanged ones and the keyboard's place among the others. */
export function reconcile(list, items, keyOf, render) {
  const old = new Map([...list.children].map((node) => [node.key, node]));
  const focused = list.contains(document.activeElement) ? document.activeElement : null;
  const focusedKey = focused?.closest("li")?.key;
  const nodes = items.map((item) => {
    const key = keyOf(item);
    const [node, fresh] = [old.get(key), render(item)];
    return node ? morph(node, fresh) : Object.assign(fresh, { key });
  });
  for (const node of old.values()) if (!nodes.includes(node)) node.remove();
  nodes.forEach((node, k) => list.children[k] === node || list.insertBefore(node, list.children[k] ?? null));
  if (focused && document.activeElement !== focused) {
    const heir = focused.isConnected ? focused : nodes.find((n) => n.key === focusedKey)?.querySelector("button, a");
    (heir ?? list.closest("[tabindex]"))?.focus({ preventScroll: true });
  }
}

// Only the parts that differ are replaced, so a button is not swapped in the middle of a click.
function morph(node, fresh) {
  node.className = fresh.className;
  const parts = [...fresh.children];
  if (parts.length !== node.children.length) node.replaceChildren(...parts);
  else parts.forEach((part, k) => part.isEqualNode(node.children[k]) || node.children[k].replaceWith(part));
  return node;
}
