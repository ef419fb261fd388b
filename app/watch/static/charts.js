// Draws the run's figures over time, as small line charts.
import { $, count, element, fill, setText } from "./dom.js";

const [WIDTH, HEIGHT] = [280, 160];
const [LEFT, RIGHT, TOP, BOTTOM] = [42, 20, 8, 32];
const CHANGES_NAMED = 3;

export function showCharts(charts) {
  fill($("charts"), charts, ({ each, ...axis }) => each.map((settings) => chart(settings, axis)));
  const named = charts.changes.slice(-CHANGES_NAMED).map(([slot, what]) => `slot ${count(slot)}: ${what}`);
  const earlier = charts.changes.length > CHANGES_NAMED ? "…; " : "";
  const paid = charts.each.some((settings) => settings.paid) ? "Dashed curves count only paid successes. " : "";
  setText("changes", paid + (named.length ? `Upright lines mark events (${earlier}${named.join("; ")}).` : ""));
}

function svgElement(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

// The lowest and highest values of the y axis.
function levels({ values, top, from_zero }) {
  const known = values.filter((value) => value !== null);
  const most = Math.max(0, ...known) || 1;
  if (!from_zero) return [Math.min(most * 0.999, ...known), most];
  const step = 2 * 10 ** Math.floor(Math.log10(most / 2));
  return [0, top ?? step * Math.ceil(most / step)];
}

function chart(settings, { axis, times, changes }) {
  const { title, colour, values, paid, from_zero } = settings;
  const [low, high] = levels(settings);
  const last = Math.max(times.at(-1) ?? 2, changes.at(-1)?.[0] ?? 0);
  const first = times.length > 1 ? times[0] : 0;
  // In a long run, all the learning would otherwise be one pixel wide.
  const logarithmic = first > 0 && last > 200 * first;
  const [scale, unscale] = logarithmic ? [Math.log, Math.exp] : [Number, Number];
  const span = scale(last) - scale(first) || 1;
  const x = (time) => LEFT + ((WIDTH - LEFT - RIGHT) * (scale(time) - scale(first))) / span;
  const y = (level) => TOP + ((HEIGHT - BOTTOM - TOP) * (high - level)) / (high - low);
  const svg = svgElement("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title });
  for (const share of [0, 0.5, 1]) {
    const level = low + share * (high - low);
    const time = Math.round(unscale(scale(first) + share * span));
    svg.append(
      svgElement("line", { x1: LEFT, x2: WIDTH - RIGHT, y1: y(level), y2: y(level) }),
      svgElement("text", { x: LEFT - 5, y: y(level) + 4, "text-anchor": "end" }, Number(level.toPrecision(from_zero ? 2 : 4))),
      svgElement("text", { x: x(time), y: HEIGHT - 17, "text-anchor": "middle" }, count(time)),
    );
  }
  const axisName = logarithmic ? `${axis} (log scale)` : axis;
  svg.append(svgElement("text", { x: (LEFT + WIDTH - RIGHT) / 2, y: HEIGHT - 3, "text-anchor": "middle" }, axisName));
  for (const [slot] of changes.filter(([slot]) => slot >= first)) {
    svg.append(svgElement("line", { class: "change", x1: x(slot), x2: x(slot), y1: TOP, y2: HEIGHT - BOTTOM }));
  }
  // A value that is not known leaves a gap. "h0" makes a point that stands alone show as a dot.
  const step = (value, index, line) => {
    if (value === null) return "";
    const point = `${x(times[index])},${y(value)}`;
    return index && line[index - 1] !== null ? `L${point}` : `M${point}h0`;
  };
  const stroke = `var(--${colour})`;
  svg.append(svgElement("path", { d: values.map(step).join(""), stroke }));
  if (paid) svg.append(svgElement("path", { class: "paid", d: paid.map(step).join(""), stroke }));
  return element("div", "", element("h2", title), svg);
}
