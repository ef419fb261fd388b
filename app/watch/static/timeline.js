// Paints a game in rounds: a row of holders for each resource, and then the agents that wait.
import { count } from "./dom.js";
import { ON_LIGHT, colourOf, spaced } from "./picture.js";

const [ROW, BOTTOM, RIGHT] = [24, 34, 12];
const LEAST_ROUND = 48; // A narrow screen shows fewer rounds, so that each has this many pixels.

export const title = "Who holds each resource, and who waits";
export const height = (_, { rows }) => rows.length * ROW + BOTTOM;

export function paint(brush, { start, now, until, rows: allRows, note }) {
  const left = Math.min(110, brush.width / 5);
  const room = brush.width - left - RIGHT;
  const first = Math.max(start, until - room / LEAST_ROUND);
  const span = Math.max(until - first, 1);
  const x = (time) => left + (room * (Math.max(time, first) - first)) / span;
  const drawnOut = (bar) => (bar.goes_on ? { ...bar, end: until } : bar);
  const rows = allRows.map((row) => ({ ...row, bars: row.bars.map(drawnOut).filter(({ end }) => end >= first) }));
  const box = (row, column) => {
    const bar = rows[row].bars[column] ?? { start: first, end: first + span };
    return [x(bar.start), row * ROW + 2, Math.max(2, x(bar.end) - x(bar.start) - 1), ROW - 4];
  };

  const firstTick = Math.ceil(first);
  for (const offset of spaced(Math.floor(first + span) - firstTick + 1, room / span, 40)) {
    brush.rectangle(brush.colour("pale"), x(firstTick + offset), 0, 1, rows.length * ROW);
    brush.write(count(firstTick + offset), x(firstTick + offset), brush.height - 24);
  }
  brush.write("round", left + room / 2, brush.height - 8);
  rows.forEach(({ name, waits, bars }, row) => {
    const middle = (row + 0.5) * ROW;
    brush.write(name, left - 6, middle, { align: "right", room: left - 8, colour: brush.colour(waits ? "faint" : "ink") });
    bars.forEach(({ seat, label }, column) => {
      const [barLeft, top, width, height] = box(row, column);
      if (waits) {
        brush.rectangle(brush.colour("orange"), barLeft, top + height - 5, width, 4);
        brush.write(`waits ${label}`, Math.max(barLeft + width, left + 90), middle - 3, { align: "right" });
      } else {
        brush.rectangle(colourOf(seat), barLeft, top, width, height);
        brush.write(label, barLeft + width / 2, middle, { colour: ON_LIGHT, room: width - 2 });
      }
    });
  });

  if (until > now) brush.rectangle(brush.colour("ink"), x(now), 0, 1, rows.length * ROW);

  return {
    legend: [["holds", colourOf(0)], ["waits", brush.colour("orange")]],
    note: until > now ? `${note} The upright line is now, and holders have won the rest of the round.` : note,
    rows: rows.length,
    columns: (row) => Math.max(1, rows[row].bars.length),
    box,
    find(pointerX, pointerY) {
      const row = Math.floor(pointerY / ROW);
      const column = rows[row]?.bars.findLastIndex(({ start, end }) => x(start) <= pointerX && pointerX <= x(end) + 2);
      return column >= 0 ? [row, column] : undefined;
    },
    describe: (row, column) => rows[row].bars[column]?.text ?? `Nobody held ${rows[row].name} in these rounds`,
  };
}
