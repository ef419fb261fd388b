// Small helpers for making elements. Text from a run only ever goes into textContent.
export const $ = (id) => document.getElementById(id);
export const count = (number) => Math.round(number).toLocaleString("en");

export function element(tag, text, ...children) {
  const made = document.createElement(tag);
  made.textContent = text;
  made.append(...children);
  return made;
}

// Text that has not changed is left alone, so that a selection or a screen reader is not disturbed.
export function setText(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

const lastShown = new Map();

// Fills `parent` with the elements that `make` returns, unless `data` is as it was last time.
export function fill(parent, data, make) {
  const text = JSON.stringify(data);
  if (lastShown.get(parent) !== text) parent.replaceChildren(...make(data));
  lastShown.set(parent, text);
}
