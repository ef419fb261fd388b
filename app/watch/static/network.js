// Paints a topology: each node in the colour of its turn, and the pairs that still collide.
import { count } from "./dom.js";
import { ON_LIGHT, colourOf } from "./picture.js";

const MARGIN = 28;
const MOST_NAMED = 24;

export const title = "The network, and each node's turn";
export const height = (width) => Math.min(460, width);

export function paint(brush, { topology, turns, absent, resources, colliding, colliding_pairs }) {
  const { points, links } = fitted(topology, brush);
  const { pen } = brush;
  const radius = Math.max(1.5, Math.min(13, Math.sqrt((brush.width * brush.height) / points.length) / 5));
  pen.drawImage(links, 0, 0, brush.width, brush.height);
  strokeLinks(pen, colliding, points, brush.colour("vermilion"), colliding.length > 300 ? 1 : 2.5);

  const gone = new Set(absent);
  const [paper, ink, faint] = ["paper", "ink", "faint"].map((name) => brush.colour(name));
  const turnText = ([context, resource]) => (resources.length > 1 ? `${context}:${resource}` : `${context}`);
  points.forEach(([x, y], node) => {
    const [turn] = turns[node];
    if (gone.has(node)) return;
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    pen.fillStyle = turn ? colourOf(turn[0] * resources.length + turn[1]) : paper;
    pen.fill();
    Object.assign(pen, { strokeStyle: turn ? faint : ink, lineWidth: turn ? 0.5 : Math.min(2, radius / 2) });
    if (!turn || radius > 3) pen.stroke();
    const label = turn ? turnText(turn) + (turns[node].length > 1 ? "+" : "") : "";
    const size = Math.min(12, (3.2 * radius) / label.length, 1.3 * radius);
    if (label && size >= 7) brush.write(label, x, y + 0.5, { colour: ON_LIGHT, size });
    if (points.length <= MOST_NAMED) brush.write(topology.names[node], x, y + radius + 7, { room: 70, size: 10 });
  });

  const served = turns.filter((own) => own.length).length;
  const label = resources.length > 1 ? "context:resource" : "context";
  const cut = colliding.length < colliding_pairs ? ` Only the first ${count(colliding.length)} are drawn.` : "";
  return {
    legend: [
      ["with a turn", colourOf(0), served],
      ["with none", paper, points.length - gone.size - served],
      [`colliding pairs${colliding_pairs === null ? ", not all seen yet" : ""}`, brush.colour("vermilion"), colliding_pairs ?? undefined],
    ],
    note: `A node's colour and label are its latest turn, as ${label}. The pairs collided within the last episode.${cut}`,
    // The nodes are one row, in the order of their seats.
    rows: 1,
    columns: () => points.length,
    box: (_, node) => [points[node][0] - radius - 3, points[node][1] - radius - 3, 2 * radius + 6, 2 * radius + 6],
    find(x, y) {
      const distances = points.map((point) => Math.hypot(point[0] - x, point[1] - y));
      const least = distances.reduce((one, other) => Math.min(one, other));
      return least < radius + 12 ? [0, distances.indexOf(least)] : undefined;
    },
    describe(_, node) {
      const own = turns[node].map(([context, resource]) => `context ${context} on resource ${resources[resource]}`);
      const rivals = colliding.filter((pair) => pair.includes(node)).map(([one, other]) => (one === node ? other : one));
      const named = rivals.slice(0, 8).map((rival) => topology.names[rival]).join(", ");
      const collides = rivals.length ? `; it collides with ${named}${rivals.length > 8 ? " and more" : ""}` : "";
      const has = gone.has(node) ? "is not in the game" : `has ${own.join(", ") || "no turn"}`;
      return `${topology.names[node]} ${has}${collides}`;
    },
  };
}

function strokeLinks(pen, links, points, strokeStyle, lineWidth) {
  Object.assign(pen, { strokeStyle, lineWidth });
  for (const [one, other] of links) {
    pen.beginPath(); // One path of many thousand lines is far slower to draw than many short ones.
    pen.moveTo(...points[one]);
    pen.lineTo(...points[other]);
    pen.stroke();
  }
}

let kept;

// The nodes' points on the canvas, and an image of the links. A large network has too many links
// to draw in every frame, so both are kept until the topology, the size or the theme changes.
function fitted({ key, places, links }, brush) {
  const { width, height } = brush;
  const colour = brush.colour(links.length > 1000 ? "rule" : "grey");
  const wanted = [key, width, height, colour, devicePixelRatio].join();
  if (kept?.wanted === wanted) return kept;
  const [[left, right], [low, high]] = [0, 1].map((axis) =>
    places.reduce(([least, most], at) => [Math.min(least, at[axis]), Math.max(most, at[axis])], [Infinity, -Infinity]),
  );
  const fits = Math.min((width - 2 * MARGIN) / (right - left), (height - 2 * MARGIN) / (high - low));
  const scale = Number.isFinite(fits) ? fits : 1;
  const points = places.map(([x, y]) => [
    width / 2 + (x - (left + right) / 2) * scale,
    height / 2 - (y - (low + high) / 2) * scale,
  ]);
  const image = new OffscreenCanvas(width * devicePixelRatio, height * devicePixelRatio);
  const pen = image.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  strokeLinks(pen, links, points, colour, 0.7);
  kept = { wanted, points, links: image };
  return kept;
}
