// Polls for frames and draws them. Text from a run only ever goes into textContent.
const $ = (id) => document.getElementById(id);
const count = (n) => Math.round(n).toLocaleString("en");
const POLL_MS = 150;
const SHOWN_AGENTS = 300;

// The name and colour of each kind of cell in the grid, in Okabe and Ito's colours. A cell that is
// held has its seat's number. Any other has minus the index of its kind in this list.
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
const COLLISION = 2; // The index of that kind in CELLS.
const ANONYMOUS = 65536; // A success that was paid by token has this in place of a seat.
const kindOf = (cell) => Math.max(0, -cell);

// The server sends each point of the series, and each agent's row, as an array.
const pointOf = ([slot, utilization, collisions, jain, fee, jammed, queued]) =>
  ({ slot, utilization, collisions, jain, fee, jammed, queued });
const agentOf = ([seat, name, strategy, cash, successes, refusals, status]) =>
  ({ seat, name, strategy, cash, successes, refusals, status });

// `top` fixes the top of the y axis, and `fitted` fits the axis to the values, not to zero.
// A chart that has `only` is shown only for frames that pass that test.
const CHARTS = [
  { title: "Utilization (% of turns)", colour: "#0072b2", value: (point) => 100 * point.utilization, top: 100 },
  { title: "Colliding accesses per slot", colour: "#d55e00", value: (point) => point.collisions },
  {
    title: "Fairness (Jain index)",
    colour: "#009e73",
    value: (point) => point.jain,
    top: 1,
    only: ({ scenario }) => scenario.quota !== "token",
  },
  {
    title: "Fee (millions of cash)",
    colour: "#000000",
    value: (point) => point.fee / 1e6,
    fitted: true,
    only: ({ scenario }) => scenario.quota === "cash",
  },
  {
    title: "Jammed accesses per slot",
    colour: "#777777",
    value: (point) => point.jammed,
    only: ({ figures }) => figures.jammed,
  },
  {
    title: "Packets waiting per agent",
    colour: "#e69f00",
    value: (point) => point.queued,
    only: ({ scenario }) => scenario.load || scenario.rate,
  },
];

function element(tag, text, ...children) {
  const made = document.createElement(tag);
  made.textContent = text;
  made.append(...children);
  return made;
}

function svgElement(tag, attributes, text = "") {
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

function showTiles({ figures, scenario, rate }) {
  const span = figures.finished ? "last tenth" : "now";
  const jain = figures.jain === null ? "–" : figures.jain.toFixed(3);
  const tiles = {
    slot: count(figures.slots),
    episode: count(figures.episodes) + (scenario.episodes ? ` of ${count(scenario.episodes)}` : ""),
    "agents / resources": `${count(figures.agents)} / ${count(figures.resources)}`,
    [`utilization, ${span}`]: figures.utilization === null ? "–" : `${(100 * figures.utilization).toFixed(1)}%`,
    [`Jain, ${span}`]: scenario.quota === "token" ? "unknown" : jain,
    collisions: count(figures.collisions),
    converged: figures.converged_at === null ? "no" : `slot ${count(figures.converged_at)}`,
  };
  if (scenario.load || scenario.rate || scenario.hold) delete tiles.converged;
  if (scenario.quota === "cash") tiles.fee = count(figures.fee);
  else tiles.quota = scenario.quota;
  if (figures.delay_mean) tiles["mean delay"] = `${figures.delay_mean.toFixed(1)} slots`;
  tiles["slots/s"] = count(rate);
  const tile = ([name, value]) => element("div", "", element("dt", name), element("dd", value));
  $("tiles").replaceChildren(...Object.entries(tiles).map(tile));
}

const nameOf = (resource) => frame.figures.resource_names?.[resource] ?? String(resource);
// Gives [context, resource, cell] at a point of the canvas. showGrid replaces it on each drawing.
let cellAt = () => undefined;

function labelOf(cell) {
  if (cell === ANONYMOUS) return "";
  if (cell >= 0) return cell;
  return kindOf(cell) === COLLISION ? "×" : "";
}

// `totals` counts the cells of each kind. The kinds after a collision are listed only if they occur.
function showLegend(totals) {
  const items = [];
  CELLS.forEach(([name, colour], kind) => {
    if (kind > COLLISION && !totals[kind]) return;
    const swatch = element("i", "");
    swatch.style.background = colour;
    items.push(element("li", "", swatch, `${name} ${count(totals[kind])}`));
  });
  $("legend").replaceChildren(...items);
}

function showGrid({ grid, figures, context }) {
  const canvas = $("grid");
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const [left, bottom] = [44, 34]; // These margins hold the axes' labels.
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
  const write = (text, x, y, colour = "#555", size = 11) => {
    Object.assign(pen, { fillStyle: colour, font: `${size}px system-ui, sans-serif` });
    pen.fillText(text, x, y);
  };

  // The grid has a row for each context, as in the terminal and the report.
  const [contexts, resources] = [grid.length, grid[0].length];
  const cellWidth = (width - left) / resources;
  const cellHeight = (height - bottom) / contexts;
  const gap = Math.min(cellWidth, cellHeight) > 8 ? 1.5 : 0;
  const overlap = gap ? 0 : 0.5; // Small cells overlap, so that no seams show between them.
  const fontSize = Math.min(16, cellHeight * 0.65, cellWidth / (0.68 * String(figures.agents).length + 0.3));
  const totals = CELLS.map(() => 0);
  grid.forEach((row, k) =>
    row.forEach((cell, r) => {
      const [, colour] = CELLS[kindOf(cell)];
      totals[kindOf(cell)] += 1;
      pen.fillStyle = colour;
      pen.fillRect(left + r * cellWidth, k * cellHeight, cellWidth - gap + overlap, cellHeight - gap + overlap);
      if (fontSize >= 8) {
        write(labelOf(cell), left + (r + 0.5) * cellWidth - gap / 2, (k + 0.5) * cellHeight, "#fff", fontSize);
      }
    }),
  );
  // A bar beside the grid marks the current context.
  pen.fillStyle = "#1c1c1c";
  if (!figures.finished) pen.fillRect(left - 4, context * cellHeight, 3, Math.max(cellHeight - gap, 2));

  // The axes label only as many resources and contexts as there is room for.
  const step = Math.ceil((figures.resource_names ? 56 : 28) / cellWidth);
  const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
  for (let r = 0; r < resources; r += step) {
    write(shortened(nameOf(r), Math.floor((step * cellWidth) / 6.5)), left + (r + 0.5) * cellWidth, height - 22);
  }
  for (let k = 0; k < contexts; k += Math.ceil(18 / cellHeight)) write(k, 28, Math.max(6, (k + 0.5) * cellHeight));
  const cut = (shown, all) => (shown < all ? ` (the first ${shown} of ${count(all)})` : "");
  write(`resource${cut(resources, figures.resources)}`, (left + width) / 2, height - 7);
  pen.rotate(-Math.PI / 2);
  write(`context${cut(contexts, figures.contexts)}`, (bottom - height) / 2, 7);

  showLegend(totals);
  cellAt = (x, y) => {
    const [r, k] = [Math.floor((x - left) / cellWidth), Math.floor(y / cellHeight)];
    return grid[k]?.[r] === undefined ? undefined : [k, r, grid[k][r]];
  };
}

// Returns the element that plots one of CHARTS over the points in `series`.
function chart({ title, colour, value, top, fitted }, series) {
  const [width, height] = [280, 172];
  const left = 42;
  const right = 20;
  const bottom = 32;
  const topMargin = 8;
  const values = series.map(value);
  const most = Math.max(0, ...values) || 1;
  const step = 2 * 10 ** Math.floor(Math.log10(most / 2));
  const high = top ?? (fitted ? most : step * Math.ceil(most / step));
  const low = fitted ? Math.min(high * 0.999, ...values) : 0;
  const last = series.at(-1)?.slot ?? 2;
  const first = series.length > 1 ? series[0].slot : 0;
  // In a long run, all the learning would otherwise be one pixel wide.
  const logarithmic = first > 0 && last > 200 * first;
  const [scale, unscale] = logarithmic ? [Math.log, Math.exp] : [Number, Number];
  const span = scale(last) - scale(first) || 1;
  const x = (slot) => left + ((width - left - right) * (scale(slot) - scale(first))) / span;
  const y = (level) => topMargin + ((height - bottom - topMargin) * (high - level)) / (high - low);
  const svg = svgElement("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  for (const share of [0, 0.5, 1]) {
    const level = low + share * (high - low);
    const slot = unscale(scale(first) + share * span);
    const tick = Number(level.toPrecision(fitted ? 4 : 2));
    svg.append(
      svgElement("line", { x1: left, x2: width - right, y1: y(level), y2: y(level) }),
      svgElement("text", { x: left - 5, y: y(level) + 4, "text-anchor": "end" }, tick),
      svgElement("text", { x: x(slot), y: height - 17, "text-anchor": "middle" }, count(slot)),
    );
  }
  const axis = logarithmic ? "slot (log scale)" : "slot";
  const points = series.map((point, i) => `${x(point.slot)},${y(values[i])}`).join(" ");
  svg.append(
    svgElement("text", { x: (left + width - right) / 2, y: height - 3, "text-anchor": "middle" }, axis),
    svgElement("polyline", { points, stroke: colour }),
  );
  if (series.length) svg.append(svgElement("circle", { cx: x(last), cy: y(values.at(-1)), r: 2.5, fill: colour }));
  return element("div", "", element("h2", title), svg);
}

function agentRow({ seat, name, strategy, cash, successes, refusals, status }) {
  const numbers = [cash, successes, refusals].map((number) => (number === null ? "–" : count(number)));
  const cells = [seat, name, strategy, ...numbers, status].map((text) => element("td", text));
  const row = element("tr", "", ...cells);
  row.className = status === "playing" && refusals ? "refused" : status;
  return row;
}

function showAgents({ agents, seats }) {
  const wanted = $("filter").value.toLowerCase();
  const matches = ({ seat, name, strategy, status }) =>
    [seat, name, strategy, status].join(" ").toLowerCase().includes(wanted);
  const rows = agents.map(agentOf).filter(matches).slice(0, SHOWN_AGENTS).map(agentRow);
  document.querySelector("tbody").replaceChildren(...rows);
  const cut = `${count(rows.length)} of ${count(seats)} shown; the late, refused and gone come first`;
  $("more").textContent = rows.length < seats ? cut : "";
}

let frame; // The latest frame from the server.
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
  const series = frame.series.map(pointOf);
  $("charts").replaceChildren(...charts.map((settings) => chart(settings, series)));
  showAgents(frame);
}

function setPlaying(on) {
  playing = on;
  $("play").textContent = on ? "Pause" : "Play";
}

function stepReplay([first, last]) {
  const slotsPerSecond = playing ? Number($("speed").value) : 0;
  position = Math.min(last, (position ?? first) + (slotsPerSecond * POLL_MS) / 1000);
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
  const [first, last] = frame.replay;
  if (position === last) position = first;
  setPlaying(!playing);
};
$("slider").oninput = () => {
  position = Number($("slider").value);
  setPlaying(false);
};
$("grid").onmousemove = ({ offsetX, offsetY }) => {
  const [context, resource, cell] = cellAt(offsetX, offsetY) ?? [];
  const name = frame.agents.map(agentOf).find(({ seat }) => seat === cell)?.name ?? "";
  const what = cell >= 0 && cell !== ANONYMOUS ? `seat ${cell} ${name}` : CELLS[kindOf(cell)]?.[0];
  $("pointed").textContent = what ? `context ${context}, resource ${nameOf(resource)}: ${what}` : "";
};
$("filter").oninput = window.onresize = () => {
  if (frame) draw();
};
poll();
