// Puts the panels on the page, and keeps them all on one span of time.
"use strict";

const GAP_COLOURS = ["#d6336c", "#f59f00", "#0c8599", "#8d6e63", "#5c940d"];
const PAUSE_COLOUR = "#7048e8", MARK_COLOUR = "#343a40";
const SHORTEST_S = 0.2, AXIS_HEIGHT = 24, GUTTER = 86, MARGIN = 24;
const TIME_STEPS = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600];
TIME_STEPS.push(...[2, 3, 6, 12, 24, 48, 168].map((hours) => hours * 3600));

const byId = (id) => document.getElementById(id);
const run = JSON.parse(byId("data").textContent);
const view = { from: run.start, to: run.end };
const plots = [];
const reasonColours = new Map([["warming up", "#868e96"], ["pause", PAUSE_COLOUR], ["lead off", GAP_COLOURS[0]]]);

function colourOf(reason) {
  const next = GAP_COLOURS[1 + ((reasonColours.size - 3) % (GAP_COLOURS.length - 1))];
  if (!reasonColours.has(reason)) reasonColours.set(reason, next);
  return reasonColours.get(reason);
}

function clock(time, decimals) {
  const [whole, fraction] = time.toFixed(decimals).split("."), two = (n) => String(Math.floor(n)).padStart(2, "0");
  return `${Math.floor(whole / 3600)}:${two((whole / 60) % 60)}:${two(whole % 60)}${fraction ? `.${fraction}` : ""}`;
}

// Names come from users' files, so they only ever become text.
function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

// Drawing in seconds and the plot's own values. Sizes are in CSS pixels.
function withPen(plot, paint) {
  const { ctx, bbox } = plot, ratio = uPlot.pxRatio;
  const x = (time) => bbox.left + ((time - view.from) / (view.to - view.from)) * bbox.width;
  const y = (value) => plot.valToPos(value, "y", true);
  const pen = {
    ...view,
    pixels: Math.max(1, Math.round(bbox.width / ratio)),
    dot(time, value, radius, colour) {
      ctx.fillStyle = colour;
      if (radius < 2) return ctx.fillRect(x(time) - ratio, y(value) - ratio, 2 * ratio, 2 * ratio);
      ctx.beginPath();
      ctx.arc(x(time), y(value), radius * ratio, 0, 2 * Math.PI);
      ctx.fill();
    },
    // `pairs` holds the lowest and the highest value of each pixel.
    envelope(pairs, colour) {
      const edge = (i) => Math.round(bbox.left + (i * bbox.width) / pairs.length);
      ctx.fillStyle = colour;
      for (let i = 0; i < pairs.length; i += 2) {
        const top = Math.floor(y(pairs[i + 1]));
        ctx.fillRect(edge(i), top, edge(i + 2) - edge(i), Math.max(ratio, Math.ceil(y(pairs[i])) - top));
      }
    },
    line(times, values, colour) {
      Object.assign(ctx, { strokeStyle: colour, lineWidth: ratio });
      const usual = Math.min(...times.slice(1).map((time, i) => time - times[i]));
      ctx.beginPath();
      times.forEach((time, i) => {
        const joined = Number.isFinite(values[i - 1]) && time - times[i - 1] <= Math.max(3 * usual, 10);
        ctx[joined ? "lineTo" : "moveTo"](x(time) - (joined ? 0 : ratio), y(values[i]));
        ctx.lineTo(x(time), y(values[i]));
      });
      ctx.stroke();
    },
    band(start, end, colour, least) {
      const width = Math.max(x(end) - x(start), least * ratio);
      ctx.fillStyle = colour;
      ctx.fillRect((x(start) + x(end) - width) / 2, bbox.top, width, bbox.height);
    },
    stripe(low, high, colour) {
      ctx.fillStyle = colour;
      ctx.fillRect(bbox.left, y(high), bbox.width, y(low) - y(high));
    },
    image: (canvas, low, high) => ctx.drawImage(canvas, bbox.left, y(high), bbox.width, y(low) - y(high)),
    // Labels on one line are written from left to right, and one that would overlap is left out.
    taken: [0, 0],
    label(time, text, colour, line) {
      Object.assign(ctx, { font: `${11 * ratio}px system-ui, sans-serif`, textAlign: "left", textBaseline: "top" });
      const width = ctx.measureText(text).width + 6 * ratio;
      const left = Math.min(Math.max(x(time) + 2 * ratio, bbox.left), bbox.left + bbox.width - width);
      const top = line ? bbox.top + bbox.height - 14 * ratio : bbox.top;
      if (left < pen.taken[line]) return;
      pen.taken[line] = left + width;
      ctx.fillStyle = "#ffffffd0";
      ctx.fillRect(left, top, width, 14 * ratio);
      ctx.fillStyle = colour;
      ctx.fillText(text, left + 3 * ratio, top + 2 * ratio);
    },
  };
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  paint(pen);
  ctx.restore();
}

function spansIn(panel, from, to) {
  const gaps = panel.gaps.filter((gap) => gap[2] !== "pause" || !run.pauses.length); // shade each pause once
  const spans = [...gaps, ...run.pauses.map(([start, end]) => [start, end, "pause"])];
  return spans.filter(([start, end]) => start < to && end > from).sort((a, b) => a[0] - b[0]);
}

// Spans go over the data and are never thinner than a few pixels, so that a short one shows in a whole night.
function annotate(pen, panel) {
  const spans = spansIn(panel, view.from, view.to), pixel = (view.to - view.from) / pen.pixels;
  const few = spans.length <= 40;
  for (const [start, end, reason] of spans) {
    pen.band(start, end, colourOf(reason) + (few && end - start < 6 * pixel ? "c0" : "30"), few ? 3 : 1);
  }
  for (const [start, end, reason] of spans) {
    if (spans.length <= 8 || end - start > 40 * pixel) pen.label(start, reason, colourOf(reason), 0);
  }
  for (const [time, name] of run.marks.filter(([time]) => time >= view.from && time <= view.to)) {
    pen.band(time, time, MARK_COLOUR, 1);
    if (panel === plots[0].panel || panel.title === "ECG") pen.label(time, name, MARK_COLOUR, 1);
  }
}

function addPlot(panel) {
  const box = add(byId("panels"), "section", "", "panel"), header = add(box, "header");
  add(header, "h3", panel.title);
  add(header, "span", panel.unit, "key");
  const entry = { panel, key: add(header, "span", "", "key"), range: [0, 1] }, readout = add(header, "output");
  if (panel.note) add(box, "p", panel.note[0].toUpperCase() + panel.note.slice(1) + ".");
  plots.push(entry);
  const axis = { font: "11px system-ui, sans-serif", stroke: "#475467", ticks: { size: 3 }, gap: 3 };
  const grid = { stroke: "#eef1f4", width: 1 }, { lanes } = panel;
  const laneAxis = lanes && {
    splits: () => lanes.map((_, index) => index + 0.5),
    values: () => lanes.map((name) => (name.length > 14 ? `${name.slice(0, 13)}…` : name)).reverse(),
    grid: { show: false },
  };
  const times = (_, splits, __, ___, step) => splits.map((time) => clock(time, step < 0.1 ? 2 : step < 1 ? 1 : 0));
  const sparse = (plot) => Boolean(panel.points) && plot.data[0].length < plot.width / 4;
  const line = (stroke) => ({ stroke, width: 1, points: { show: sparse, size: 4, fill: stroke } });
  const options = {
    width: box.clientWidth,
    height: panel.height + AXIS_HEIGHT,
    padding: [5, MARGIN, 0, 0],
    legend: { show: false },
    scales: { x: { time: false, range: () => [view.from, view.to] }, y: { range: () => entry.range } },
    series: [{}, ...(panel.colours ?? [null]).map(line)],
    axes: [
      { ...axis, grid, size: AXIS_HEIGHT - 5, space: 80, incrs: TIME_STEPS, values: times },
      { ...axis, grid, size: GUTTER, space: 22, values: (_, splits) => splits.map(brief), ...laneAxis },
    ],
    cursor: {
      y: false,
      points: { show: false },
      drag: { setScale: false, dist: 4 },
      sync: { key: "time", filters: { pub: (type) => type === "mousemove" } },
    },
    hooks: {
      draw: [(plot) => withPen(plot, (pen) => (panel.draw?.(pen), annotate(pen, panel)))],
      setCursor: [(plot) => (readout.textContent = plot.cursor.left < 0 ? "" : read(plot, panel))],
      setSelect: [
        (plot) => {
          const { left, width } = plot.select;
          if (width > 0) show(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
          plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
        },
      ],
    },
  };
  entry.plot = new uPlot(options, frame(entry, box.clientWidth), box);
  entry.plot.over.addEventListener("dblclick", actions.all);
  entry.plot.over.addEventListener("wheel", (event) => onWheel(event, entry.plot), { passive: false });
}

function read(plot, panel) {
  const time = plot.posToVal(plot.cursor.left, "x"), reach = (2 * (view.to - view.from)) / plot.width;
  const reasons = new Set(spansIn(panel, time - reach, time + reach).map((span) => span[2]));
  return [`${time.toFixed(reach < 0.1 ? 2 : 0)} s`, ...reasons, panel.read?.(time, reach)].filter(Boolean).join("  ·  ");
}

// A panel's data for uPlot in the present view. Its scale and its key are brought up to date too.
function frame(entry, width) {
  const { panel, key } = entry, { range, lines } = panel.frame(view.from, view.to, Math.max(50, width - GUTTER - MARGIN));
  entry.range = range;
  const reasons = new Set(panel.gaps.length ? spansIn(panel, view.from, view.to).map((span) => span[2]) : []);
  key.replaceChildren();
  const items = [...(panel.key?.(view.from, view.to) ?? []), ...[...reasons].map((why) => [`${colourOf(why)}70`, why])];
  for (const [colour, text] of items) {
    add(key, "i").style.background = colour;
    key.append(text);
  }
  if (!lines || lines[0].length < 2) return [[view.from, view.to], ...(panel.colours ?? [0]).map(() => [null, null])];
  return lines.map((column) => column.map((value) => (Number.isFinite(value) ? value : null)));
}

function show(from, to) {
  const span = Math.min(Math.max(to - from, SHORTEST_S), run.end - run.start);
  view.from = Math.min(Math.max((from + to - span) / 2, run.start), run.end - span);
  view.to = view.from + span;
  for (const edge of ["from", "to"]) byId(edge).value = Number(view[edge].toFixed(2));
  for (const entry of plots) entry.plot.setData(frame(entry, entry.plot.width));
}

const zoom = (factor, at = (view.from + view.to) / 2) =>
  show(at + (view.from - at) * factor, at + (view.to - at) * factor);
const move = (share) => show(...[view.from, view.to].map((edge) => edge + share * (view.to - view.from)));
const actions = {
  all: () => show(run.start, run.end),
  in: () => zoom(1 / 2),
  out: () => zoom(2),
  earlier: () => move(-1 / 2),
  later: () => move(1 / 2),
};
const KEYS = { 0: "all", "+": "in", "=": "in", "-": "out", ArrowLeft: "earlier", ArrowRight: "later" };

function onWheel(event, plot) {
  const sideways = event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY);
  if (event.ctrlKey || event.metaKey) zoom(1.003 ** event.deltaY, plot.posToVal(event.offsetX, "x"));
  else if (sideways) move((event.deltaX || event.deltaY) / plot.width);
  else return;
  event.preventDefault();
}

function addControls() {
  for (const [id, action] of Object.entries(actions)) byId(id).onclick = action;
  byId("from").onchange = byId("to").onchange = (event) => {
    const [from, to] = ["from", "to"].map((edge) => byId(edge).valueAsNumber), span = view.to - view.from;
    if (Number.isNaN(from + to)) move(0);
    else if (from < to) show(from, to);
    else show(...(event.target.id === "from" ? [from, from + span] : [to - span, to]));
  };
  for (const button of document.querySelectorAll("#places button")) {
    const [start, end] = [Number(button.dataset.start), Number(button.dataset.end)];
    const margin = Math.max(15, (end - start) / 4);
    button.onclick = () => show(start - margin, end + margin);
  }
  addEventListener("keydown", (event) => {
    const plain = !(event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input"));
    if (plain) actions[KEYS[event.key]]?.();
  });
  addEventListener("resize", () => {
    for (const { plot } of plots) plot.setSize({ width: byId("panels").clientWidth, height: plot.height });
    move(0);
  });
}

async function main() {
  const reference = run.reference && (await readStream(run.reference));
  const panels = (await Promise.all(run.panels.map((panel, i) => panelsOf(panel, reference, !i)))).flat();
  byId("panels").replaceChildren();
  panels.sort((a, b) => Boolean(a.last) - Boolean(b.last)).forEach(addPlot);
  for (const edge of ["from", "to"]) byId(edge).value = Number(view[edge].toFixed(2));
  addControls();
  requestAnimationFrame(() => setTimeout(() => (byId("panels").ariaBusy = "false"))); // once they are painted
}

main();
