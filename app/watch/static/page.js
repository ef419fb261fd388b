// Asks the server for frames, shows them, and plays a replay. The server words every figure.
import { showCharts } from "./charts.js";
import { $, element, fill, setText } from "./dom.js";
import * as grid from "./grid.js";
import * as network from "./network.js";
import { showPicture } from "./picture.js";
import * as timeline from "./timeline.js";

const PAINTERS = { grid, network, timeline };
const POLL_MS = 150;
const RETRY_MS = 300;
const PATIENCE_MS = 3000; // After this long without a frame, the page says that it is out of date.
const GIVE_UP_MS = 60000; // A request that takes this long is made again.

let frame; // The latest frame from the server.
let drawn; // The text of the frame on screen.
let topology; // The nodes and links of a network, which are fetched once.
let fetchingTopology = false;
let playing = true;
let position; // In a replay: the slot wanted, with its fraction.
let steppedAt;
let outOfDate;

function say({ text, trouble }) {
  setText("status", text);
  $("status").classList.toggle("trouble", trouble);
}

function expectAFrame() {
  const text = "ca3nony watch does not answer, so these figures may be out of date";
  outOfDate = setTimeout(() => say({ text, trouble: true }), PATIENCE_MS);
}

function tableCell(tag, text, [, className]) {
  return Object.assign(element(tag, text), { className });
}

function showTable({ columns, rows, note }) {
  const header = () => [element("tr", "", ...columns.map((column) => tableCell("th", column[0], column)))];
  const row = ([cells, className]) =>
    Object.assign(element("tr", "", ...cells.map((text, index) => tableCell("td", text, columns[index]))), { className });
  fill(document.querySelector("thead"), columns, header);
  fill(document.querySelector("tbody"), rows, () => rows.map(row));
  setText("more", note);
}

async function fetchTopology() {
  if (fetchingTopology) return;
  fetchingTopology = true;
  topology = await fetch("page/topology").then((response) => response.json()).catch(() => undefined);
  fetchingTopology = false;
  if (topology && topology.key === frame.network?.key) draw();
}

function draw() {
  setText("run", frame.run ?? "");
  $("controls").hidden = !frame.replay;
  $("filter").hidden = Boolean(frame.farewell);
  const tile = ([name, value]) => element("div", "", element("dt", name), element("dd", value));
  fill($("tiles"), frame.tiles ?? [], (tiles) => tiles.map(tile));
  const kind = Object.keys(PAINTERS).find((name) => name in frame);
  Object.assign(document.querySelector("main"), { hidden: !kind, className: kind ?? "" });
  if (!kind) return;
  $("picture").hidden = kind === "network" && topology?.key !== frame.network.key;
  if ($("picture").hidden) fetchTopology();
  else showPicture(PAINTERS[kind], { ...frame[kind], topology });
  showCharts(frame.charts);
  showTable(frame.table);
}

function setPlaying(on) {
  playing = on;
  $("play").textContent = on ? "Pause" : "Play";
}

function stepReplay([first, last]) {
  const now = performance.now();
  const seconds = Math.min(1, (now - (steppedAt ?? now)) / 1000);
  steppedAt = now;
  position = Math.min(last, position + (playing ? Number($("speed").value) * seconds : 0));
  Object.assign($("slider"), { min: first, max: last, value: Math.floor(position) });
  if (position === last) setPlaying(false);
}

function show(text) {
  try {
    if (text !== drawn || $("picture").hidden) draw();
    drawn = text;
    say(frame.headline);
  } catch (error) {
    say({ text: `This browser cannot draw the page: ${error.message}`, trouble: true });
    throw error;
  }
}

async function poll() {
  const query = new URLSearchParams({ slot: position === undefined ? "" : Math.floor(position), filter: $("filter").value });
  let text;
  try {
    text = await (await fetch(`page/drawing?${query}`, { signal: AbortSignal.timeout(GIVE_UP_MS) })).text();
    frame = JSON.parse(text);
  } catch {
    return setTimeout(poll, RETRY_MS);
  }
  clearTimeout(outOfDate);
  if (!frame.farewell) {
    expectAFrame();
    setTimeout(poll, POLL_MS);
  }
  // The first request names no slot, so a replay answers with its last. One that is to open at its
  // first slot must not show that answer.
  const opensEarlier = frame.replay && position === undefined && frame.opens_at < frame.replay[1];
  position = frame.replay ? (position ?? frame.opens_at) : undefined;
  if (frame.replay) stepReplay(frame.replay);
  if (!opensEarlier) show(text);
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
expectAFrame();
poll();
