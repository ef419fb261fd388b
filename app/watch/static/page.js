// Polls for frames and draws them. Text from a run only ever goes into textContent.
const $ = (id) => document.getElementById(id);
const count = (n) => Math.round(n).toLocaleString("en");
const POLL_MS = 150;
const SHOWN_AGENTS = 300;

// Okabe and Ito's colours. A cell is a seat, or minus its place in this list.
const CELLS = [
  ["held", "#0072b2"],
  ["free", "#e4e4e4"],
  ["collision", "#d55e00"],
  ["closed or down", "#000000"],
  ["not seen yet", "#ffffff"],
  ["blocked", "#e69f00"],
  ["withdrawn", "#cc79a7"],
  ["jammed", "#777777"],
];
const ANONYMOUS = 65536; // The cell of a success by token.
const kindOf = (cell) => Math.max(0, -cell);

const CHARTS = [
  { title: "Utilization (% of turns)", colour: "#0072b2", value: (p) => 100 * p[1], top: 100 },
  { title: "Colliding accesses per slot", colour: "#d55e00", value: (p) => p[2] },
  { title: "Fairness (Jain index)", colour: "#009e73", value: (p) => p[3], top: 1, only: (f) => f.scenario.quota !== "token" },
  { title: "Fee (millions of cash)", colour: "#000000", value: (p) => p[4] / 1e6, floats: true, only: (f) => f.scenario.quota === "cash" },
  { title: "Jammed accesses per slot", colour: "#777777", value: (p) => p[5], only: (f) => f.figures.jammed },
  { title: "Packets waiting per agent", colour: "#e69f00", value: (p) => p[6], only: (f) => f.scenario.load },
];

function element(tag, text, ...children) {
  const made = document.createElement(tag);
  made.textContent = text;
  made.append(...children);
  return made;
}

function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

function say(text, trouble = false) {
  if ($("status").textContent !== text) $("status").textContent = text;
  $("status").classList.toggle("trouble", trouble);
}

function showStatus({ replay, broker, clock, figures, waiting }) {
  if (replay) say("Replay");
  else if (figures?.finished) say("The run has ended");
  else if (!broker) say("The broker is lost; trying again", true);
  else if (!figures) say("Waiting for a run");
  else if (!clock) say("The clock is lost; waiting for it", true);
  else if (!figures.agents) say("Waiting for everyone to join");
  else if (waiting.length) say(`Waiting for ${waiting.join(", ")}`, true);
  else say("Live");
}

function showTiles({ figures: f, scenario, rate }) {
  const span = f.finished ? "last tenth" : "now";
  const tiles = {
    slot: count(f.slots),
    episode: count(f.episodes) + (scenario.episodes ? ` of ${count(scenario.episodes)}` : ""),
    "agents / resources": `${count(f.agents)} / ${count(f.resources)}`,
    [`utilization, ${span}`]: f.utilization === null ? "–" : `${(100 * f.utilization).toFixed(1)}%`,
    [`Jain, ${span}`]: scenario.quota === "token" ? "unknown" : f.jain === null ? "–" : f.jain.toFixed(3),
    collisions: count(f.collisions),
    converged: f.converged_at === null ? "no" : `slot ${count(f.converged_at)}`,
    [scenario.quota === "cash" ? "fee" : "quota"]: scenario.quota === "cash" ? count(f.fee) : scenario.quota,
    ...(f.delay_mean && { "mean delay": `${f.delay_mean.toFixed(1)} slots` }),
    "slots/s": count(rate),
  };
  const tile = ([name, value]) => element("div", "", element("dt", name), element("dd", value));
  $("tiles").replaceChildren(...Object.entries(tiles).map(tile));
}

const nameOf = (resource) => frame.figures.resource_names?.[resource] ?? String(resource);
let cellAt = () => undefined;

function showGrid({ grid, figures, context }) {
  const canvas = $("grid");
  const [width, height, left, bottom] = [canvas.clientWidth, canvas.clientHeight, 44, 34];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
  const write = (text, x, y, colour = "#555", size = 11) => {
    Object.assign(pen, { fillStyle: colour, font: `${size}px system-ui, sans-serif` });
    pen.fillText(text, x, y);
  };

  // A row for each context, as in the terminal and the report.
  const [contexts, resources] = [grid.length, grid[0].length];
  const [w, h] = [(width - left) / resources, (height - bottom) / contexts];
  const gap = Math.min(w, h) > 8 ? 1.5 : 0;
  const size = Math.min(16, h * 0.65, w / (0.68 * String(figures.agents).length + 0.3));
  const totals = CELLS.map(() => 0);
  grid.forEach((row, k) =>
    row.forEach((cell, r) => {
      totals[kindOf(cell)] += 1;
      pen.fillStyle = CELLS[kindOf(cell)][1];
      pen.fillRect(left + r * w, k * h, w - gap + !gap / 2, h - gap + !gap / 2);
      const label = cell === ANONYMOUS ? "" : cell >= 0 ? cell : kindOf(cell) === 2 ? "×" : "";
      if (size >= 8) write(label, left + (r + 0.5) * w - gap / 2, (k + 0.5) * h, "#fff", size);
    }),
  );
  pen.fillStyle = "#1c1c1c";
  if (!figures.finished) pen.fillRect(left - 4, context * h, 3, Math.max(h - gap, 2));
  const step = Math.ceil((figures.resource_names ? 56 : 28) / w);
  const fitted = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
  for (let r = 0; r < resources; r += step) {
    write(fitted(nameOf(r), Math.floor((step * w) / 6.5)), left + (r + 0.5) * w, height - 22);
  }
  for (let k = 0; k < contexts; k += Math.ceil(18 / h)) write(k, 28, Math.max(6, (k + 0.5) * h));
  const cut = (shown, all) => (shown < all ? ` (the first ${shown} of ${count(all)})` : "");
  write(`resource${cut(resources, figures.resources)}`, (left + width) / 2, height - 7);
  pen.rotate(-Math.PI / 2);
  write(`context${cut(contexts, figures.contexts)}`, (bottom - height) / 2, 7);

  const keys = CELLS.map(([name, colour], kind) => {
    const swatch = element("i", "");
    swatch.style.background = colour;
    return (kind < 3 || totals[kind]) && element("li", "", swatch, `${name} ${count(totals[kind])}`);
  });
  $("legend").replaceChildren(...keys.filter(Boolean));
  cellAt = (x, y) => {
    const [r, k] = [Math.floor((x - left) / w), Math.floor(y / h)];
    return grid[k]?.[r] === undefined ? undefined : [k, r, grid[k][r]];
  };
}

function chart({ title, colour, value, top, floats }, series) {
  const [width, height, left, bottom, right, margin] = [280, 172, 42, 32, 20, 8];
  const values = series.map(value);
  const most = Math.max(0, ...values) || 1;
  const step = 2 * 10 ** Math.floor(Math.log10(most / 2));
  const high = top ?? (floats ? most : step * Math.ceil(most / step));
  const low = floats ? Math.min(high * 0.999, ...values) : 0;
  const last = series.at(-1)?.[0] ?? 2;
  const first = series.length > 1 ? series[0][0] : 0;
  // In a long run, all the learning would otherwise be one pixel wide.
  const logarithmic = first > 0 && last > 200 * first;
  const [scale, unscale] = logarithmic ? [Math.log, Math.exp] : [Number, Number];
  const span = scale(last) - scale(first) || 1;
  const x = (slot) => left + ((width - left - right) * (scale(slot) - scale(first))) / span;
  const y = (v) => margin + ((height - bottom - margin) * (high - v)) / (high - low);
  const svg = shape("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  for (const share of [0, 0.5, 1]) {
    const [v, slot] = [low + share * (high - low), unscale(scale(first) + share * span)];
    const tick = Number(v.toPrecision(floats ? 4 : 2));
    svg.append(
      shape("line", { x1: left, x2: width - right, y1: y(v), y2: y(v) }),
      shape("text", { x: left - 5, y: y(v) + 4, "text-anchor": "end" }, tick),
      shape("text", { x: x(slot), y: height - 17, "text-anchor": "middle" }, count(slot)),
    );
  }
  const axis = logarithmic ? "slot (log scale)" : "slot";
  const points = series.map((point, i) => `${x(point[0])},${y(values[i])}`).join(" ");
  svg.append(
    shape("text", { x: (left + width - right) / 2, y: height - 3, "text-anchor": "middle" }, axis),
    shape("polyline", { points, stroke: colour }),
  );
  if (series.length) svg.append(shape("circle", { cx: x(last), cy: y(values.at(-1)), r: 2.5, fill: colour }));
  return element("div", "", element("h2", title), svg);
}

function showAgents({ agents, seats }) {
  const wanted = $("filter").value.toLowerCase();
  const fitting = agents.filter((row) => [...row.slice(0, 3), row[6]].join(" ").toLowerCase().includes(wanted));
  const rows = fitting.slice(0, SHOWN_AGENTS).map((row) => {
    const text = (cell, i) => (cell === null ? "–" : i > 2 && i < 6 ? count(cell) : cell);
    const line = element("tr", "", ...row.map((cell, i) => element("td", text(cell, i))));
    line.className = row[6] === "playing" && row[5] ? "refused" : row[6];
    return line;
  });
  document.querySelector("tbody").replaceChildren(...rows);
  const cut = `${count(rows.length)} of ${count(seats)} shown; the late, refused and gone come first`;
  $("more").textContent = rows.length < seats ? cut : "";
}

let frame;
let drawn; // The text of the frame on screen.
let playing = true;
let position; // In a replay: the slot wanted, with its fraction.

function draw() {
  $("run").textContent = frame.run ?? "";
  $("controls").hidden = !frame.replay;
  document.querySelector("main").hidden = !frame.figures;
  if (!frame.figures) return;
  showTiles(frame);
  showGrid(frame);
  const charts = CHARTS.filter(({ only }) => !only || only(frame));
  $("charts").replaceChildren(...charts.map((settings) => chart(settings, frame.series)));
  showAgents(frame);
}

function setPlaying(on) {
  playing = on;
  $("play").textContent = on ? "Pause" : "Play";
}

function stepReplay([first, last]) {
  position = Math.min(last, (position ?? first) + (playing * $("speed").value * POLL_MS) / 1000);
  Object.assign($("slider"), { min: first, max: last, value: Math.floor(position) });
  if (position === last) setPlaying(false);
}

async function poll() {
  let text;
  try {
    text = await (await fetch(`frame?slot=${Math.floor(position ?? 0)}`)).text();
    frame = JSON.parse(text);
  } catch {
    say("ca3nony watch has stopped; trying again", true);
    return setTimeout(poll, 1000);
  }
  setTimeout(poll, POLL_MS);
  showStatus(frame);
  if (frame.replay) stepReplay(frame.replay);
  if (text !== drawn) draw();
  drawn = text;
}

$("play").onclick = () => {
  if (position === frame.replay[1]) position = frame.replay[0];
  setPlaying(!playing);
};
$("slider").oninput = () => {
  position = Number($("slider").value);
  setPlaying(false);
};
$("grid").onmousemove = ({ offsetX, offsetY }) => {
  const [k, r, cell] = cellAt(offsetX, offsetY) ?? [];
  const name = frame.agents.find(([seat]) => seat === cell)?.[1] ?? "";
  const what = cell >= 0 && cell !== ANONYMOUS ? `seat ${cell} ${name}` : CELLS[kindOf(cell)]?.[0];
  $("pointed").textContent = what ? `context ${k}, resource ${nameOf(r)}: ${what}` : "";
};
$("filter").oninput = window.onresize = () => frame && draw();
poll();
