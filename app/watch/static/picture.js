// The canvas that shows the grid, the network or the timeline, with its legend and its cursor.
//
// A painter has a `title`, a `height(width, data)` and a `paint(brush, data)`. That returns the
// `legend`, a `note`, and the items that the cursor can be on, as rows of columns: `rows`,
// `columns(row)`, `find(x, y)`, `box(row, column)` and `describe(row, column)`.
import { $, count, element, fill, setText } from "./dom.js";

const LEAST_WIDTH = 120; // There is nothing to see in less, as in a hidden frame.
const ARROWS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };
const HINT = "Point at the picture, or move in it with the arrow keys.";

let shown; // The painter and its data.
let items;
let pointer; // Where the pointer is, while it decides the cursor.
let cursor; // A row and a column.

// A light colour, for dark text. Steps of the golden angle keep neighbouring hues apart.
export const colourOf = (index) => `hsl(${(205 + index * 137.5) % 360} 60% ${index % 2 ? 66 : 76}%)`;
export const ON_LIGHT = "#111";

// Some of the whole numbers below `length`, so that their labels have `room` pixels each.
export function spaced(length, pixelsEach, room) {
  const step = Math.max(1, Math.ceil(room / Math.max(pixelsEach, 1e-6)));
  return Array.from({ length: Math.ceil(length / step) }, (_, index) => index * step);
}

class Brush {
  constructor(canvas, width, height) {
    canvas.style.height = `${height}px`;
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    Object.assign(this, { width, height, pen: canvas.getContext("2d"), style: getComputedStyle(canvas) });
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    this.pen.textBaseline = "middle";
  }

  // One of the theme's colours, by its name in theme.css.
  colour(name) {
    return this.style.getPropertyValue(`--${name}`);
  }

  rectangle(colour, ...box) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(...box);
  }

  // Text that is wider than `room` is shortened, or left out if too little of it would remain.
  write(text, x, y, { colour = this.colour("faint"), size = 11, align = "center", room = Infinity } = {}) {
    Object.assign(this.pen, { fillStyle: colour, font: `${size}px system-ui, sans-serif`, textAlign: align });
    const letters = [...String(text)];
    const fitting = Math.floor((letters.length * room) / this.pen.measureText(text).width);
    if (fitting >= letters.length) this.pen.fillText(text, x, y);
    else if (fitting >= 5) this.pen.fillText(`${letters.slice(0, fitting - 2).join("")}…`, x, y);
  }
}

export function showPicture(painter, data) {
  if (shown?.painter !== painter) cursor = undefined;
  shown = { painter, data };
  setText("title", painter.title);
  repaint();
}

function repaint() {
  const width = $("canvas").clientWidth;
  if (!shown || width < LEAST_WIDTH) return;
  const { painter, data } = shown;
  const brush = new Brush($("canvas"), width, painter.height(width, data));
  items = painter.paint(brush, data);
  fill($("legend"), items.legend, (legend) => legend.map(legendItem));
  setText("note", items.note);
  if (pointer) cursor = items.find(...pointer);
  const isOnAnItem = cursor && cursor[0] < items.rows && cursor[1] < items.columns(cursor[0]);
  setText("pointed", isOnAnItem ? items.describe(...cursor) : HINT);
  $("pointed").className = isOnAnItem ? "" : "quiet";
  if (isOnAnItem) {
    Object.assign(brush.pen, { strokeStyle: brush.colour("ink"), lineWidth: 2 });
    brush.pen.strokeRect(...items.box(...cursor));
  }
}

function legendItem([name, colour, total]) {
  const swatch = element("i", "");
  swatch.style.background = colour;
  return element("li", "", swatch, total === undefined ? name : `${name} ${count(total)}`);
}

// The description is read aloud after a key, but not each time that the game changes it.
function moveCursor(event) {
  if (!items || !(event.key in ARROWS)) return;
  event.preventDefault();
  const within = (index, length) => Math.max(0, Math.min(index, length - 1));
  const [down, right] = cursor ? ARROWS[event.key] : [0, 0];
  const row = within((cursor?.[0] ?? 0) + down, items.rows);
  cursor = [row, within((cursor?.[1] ?? 0) + right, items.columns(row))];
  pointer = undefined;
  $("pointed").ariaLive = "polite";
  repaint();
  setTimeout(() => ($("pointed").ariaLive = "off"), 100);
}

$("canvas").onkeydown = moveCursor;
$("canvas").onpointermove = $("canvas").onpointerdown = ({ offsetX, offsetY }) => {
  pointer = [offsetX, offsetY];
  repaint();
};
$("canvas").onpointerleave = ({ pointerType }) => {
  if (pointerType === "mouse" && pointer) [pointer, cursor] = [undefined, undefined];
  repaint();
};
window.onresize = matchMedia("(prefers-color-scheme: dark)").onchange = repaint;
