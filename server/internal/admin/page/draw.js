// @ts-check
// Elements and numbers. Every string that reaches the page becomes a text node here.

/**
 * @param {string} tag
 * @param {string} classes
 * @param {...(Node | string)} children
 * @returns {HTMLElement}
 */
export function html(tag, classes, ...children) {
  const element = document.createElement(tag);
  element.className = classes;
  element.append(...children);
  return element;
}

/**
 * @param {string} tag
 * @param {Record<string, string>} attributes
 * @param {...Node} children
 * @returns {SVGElement}
 */
export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/** @typedef {(value: number) => string} Format */

/** @type {(step: number, units: string[]) => Format} */
const scaled = (step, units) => (value) => {
  let unit = 0;
  for (; value >= step - 0.5 && unit < units.length - 1; unit++) value /= step;
  return Number(value.toPrecision(3)) + units[unit];
};

export const count = scaled(1000, ["", "k", "M", "G"]);
export const bytes = scaled(1024, [" B", " KiB", " MiB", " GiB", " TiB"]);
/** @type {Format} */
export const rate = (value) => count(value) + "/s";
/** @type {Format} */
export const duration = (seconds) => scaled(1000, [" ns", " µs", " ms", " s"])(seconds * 1e9);
/** @type {Format} */
export const percent = (share) => Math.round(100 * Math.min(share, 1)) + "%";
