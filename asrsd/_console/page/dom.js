// Building and updating the page. Text is only ever set as text, never parsed as markup.

export const byId = (id) => document.getElementById(id);

/** `h("p.quiet", {title: "…"}, "text", child)`. Children that are null or false are left out. */
export const h = builder((tag) => document.createElement(tag));
export const svg = builder((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));

function builder(create) {
  return (selector, ...rest) => {
    const [tag, ...classes] = selector.split(".");
    const node = create(tag);
    node.classList.add(...classes.filter(Boolean));
    const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
    for (const [name, value] of Object.entries(attributes)) {
      if (name === "onclick") node.onclick = value;
      else if (present(value)) node.setAttribute(name, value);
    }
    node.append(...rest.flat(Infinity).filter(present));
    return node;
  };
}

const present = (value) => value !== null && value !== undefined && value !== false;

export const button = (label, onclick, kind = "") => h(`button.${kind}`, { type: "button", onclick }, label);

/** Give `parent` these children. What is unchanged stays put, so focus, selections and clicks survive. */
export function show(parent, ...children) {
  patch(parent, [...h("div", children).childNodes]);
}

function patch(parent, wanted) {
  // Rows with a key keep their place in the page when others come and go around them.
  const keys = new Set(wanted.map(keyOf));
  for (const old of [...parent.children]) if (keyOf(old) && !keys.has(keyOf(old))) old.remove();
  const kept = new Set([...parent.children].map(keyOf));
  wanted.forEach((node, i) => {
    const old = parent.childNodes[i];
    if (!old || (keyOf(node) && keyOf(old) && !kept.has(keyOf(node)))) parent.insertBefore(node, old ?? null);
    else if (!isSame(old, node)) old.replaceWith(node);
    else if (node.nodeType === Node.ELEMENT_NODE) {
      for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of node.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
      old.onclick = node.onclick;
      patch(old, [...node.childNodes]);
    }
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

const keyOf = (node) => node.dataset?.key;

// A button whose label or subject has changed is another button: a click begun on the old one is void.
const isSame = (old, node) =>
  node.onclick || old.onclick || node.nodeType !== Node.ELEMENT_NODE
    ? old.isEqualNode(node)
    : old.nodeName === node.nodeName && keyOf(old) === keyOf(node);

/** Each level of concern has its own shape, so that none rests on colour. */
export function sign(level) {
  const shapes = {
    stop: "M5 1h6l4 4v6l-4 4H5l-4-4V5z",
    warn: "M8 .5l8 14.5H0z",
    pause: "M3 2h4v12H3zM9 2h4v12H9z",
  };
  const mark = { stop: "M5.5 5.5l5 5m0-5l-5 5", warn: "M8 5.5v4.5m0 1.2v1.8" }[level];
  return svg(
    `svg.sign.${level}`,
    { viewBox: "0 0 16 16", "aria-hidden": true },
    svg("path", { d: shapes[level] }),
    mark && svg("path.mark", { d: mark }),
  );
}

export const facts = (rows) =>
  h("dl", rows.filter(([, value]) => present(value)).map(([name, value]) => [h("dt", name), h("dd", value)]));
