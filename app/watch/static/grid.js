// Paints who has each turn: a row for each context, and a column for each resource.
import { count } from "./dom.js";
import { spaced } from "./picture.js";

// A cell that is held has its seat's number. Any other has minus the index of its kind, and these
// are the kinds' colours.
const COLOURS = ["blue", "pale", "vermilion", "ink", "paper", "orange", "purple", "grey"];
const COLLISION = 2;
const ANONYMOUS = 65536; // A success that was paid by token has this in place of a seat.
const [LEFT, BOTTOM] = [48, 34]; // These margins hold the axes' labels.
const kindOf = (cell) => Math.max(0, -cell);
const isSeat = (cell) => cell >= 0 && cell !== ANONYMOUS;

export const title = "Who has each turn";
export const height = (width) => Math.min(336, width);

export function paint(brush, { rows, kinds, latest, contexts, resources, names }) {
  const columns = rows[0].length;
  const [cellWidth, cellHeight] = [(brush.width - LEFT) / columns, (brush.height - BOTTOM) / rows.length];
  const gap = Math.min(cellWidth, cellHeight) > 8 ? 1.5 : -0.5; // Small cells overlap, so that no seams show.
  const box = (k, r) => [LEFT + r * cellWidth, k * cellHeight, cellWidth - gap, cellHeight - gap];
  const digits = Object.keys(names).reduce((most, seat) => Math.max(most, seat.length), 1);
  const size = Math.min(16, cellHeight * 0.65, cellWidth / (0.68 * digits + 0.3));
  const colours = COLOURS.map((name) => brush.colour(name));
  const lettering = { colour: brush.colour("paper"), size };
  const totals = kinds.map(() => 0);
  rows.forEach((row, k) =>
    row.forEach((cell, r) => {
      totals[kindOf(cell)] += 1;
      brush.rectangle(colours[kindOf(cell)], ...box(k, r));
      if (size >= 8 && (isSeat(cell) || kindOf(cell) === COLLISION)) {
        brush.write(isSeat(cell) ? cell : "×", LEFT + (r + 0.5) * cellWidth, (k + 0.5) * cellHeight, lettering);
      }
    }),
  );
  const isMarked = latest !== null && latest < rows.length;
  if (isMarked) brush.write("▸", LEFT - 6, (latest + 0.5) * cellHeight, { colour: brush.colour("ink"), size: 15 });
  paintAxes(brush, { cellWidth, cellHeight, rows: rows.length, columns, contexts, resources });

  return {
    // The kinds after a collision are listed only if they occur.
    legend: kinds.map((name, kind) => [name, colours[kind], totals[kind]]).filter(([, , total], kind) => total || kind <= COLLISION),
    note: isMarked ? `▸ marks context ${latest}, the last to be played. Any rows below it are of the episode before.` : "",
    rows: rows.length,
    columns: () => columns,
    box,
    find: (x, y) => (x < LEFT ? undefined : [Math.floor(Math.max(y, 0) / cellHeight), Math.floor((x - LEFT) / cellWidth)]),
    describe(k, r) {
      const cell = rows[k][r];
      const what = isSeat(cell) ? `seat ${cell} ${names[cell]}` : kinds[kindOf(cell)];
      return `context ${k}, resource ${resources[r]}: ${what}`;
    },
  };
}

function paintAxes(brush, { cellWidth, cellHeight, rows, columns, contexts, resources }) {
  const room = resources.some((name) => name.length > 4) ? 56 : 30;
  for (const r of spaced(columns, cellWidth, room)) {
    brush.write(resources[r], LEFT + (r + 0.5) * cellWidth, brush.height - 22, { room: Math.max(room, cellWidth) });
  }
  for (const k of spaced(rows, cellHeight, 18)) brush.write(k, 26, Math.max(6, (k + 0.5) * cellHeight));
  const cut = (shown, all) => (shown < all ? ` (the first ${shown} of ${count(all)})` : "");
  brush.write(`resource${cut(columns, resources.length)}`, (LEFT + brush.width) / 2, brush.height - 7);
  brush.pen.save();
  brush.pen.rotate(-Math.PI / 2);
  brush.write(`context${cut(rows, contexts)}`, (BOTTOM - brush.height) / 2, 7);
  brush.pen.restore();
}
