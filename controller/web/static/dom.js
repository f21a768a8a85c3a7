// Building the page. Strings only ever become text nodes, so a name cannot be markup.

export const byId = (id) => document.getElementById(id);

/** `el("span.faint.small", …children)`. Children that are null, false or "" are left out. */
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  element.append(...children.flat().filter(Boolean));
  return element;
}

export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/** Sets a length to a share of the parent's. The content security policy forbids `style="…"`. */
export function sized(element, property, share) {
  element.style[property] = `${(100 * Math.min(Math.max(share || 0, 0), 1)).toFixed(2)}%`;
  return element;
}

/** Replaces only what has changed, which spares selected text and screen readers. */
export function show(id, ...children) {
  const parent = byId(id);
  const wanted = [...el("div", ...children).childNodes];
  const present = [...parent.childNodes];
  if (wanted.length !== present.length) return parent.replaceChildren(...wanted);
  wanted.forEach((node, i) => node.isEqualNode(present[i]) || present[i].replaceWith(node));
}

export const key = (colour, label) => el("span.key", el(`i.${colour}`), label);
