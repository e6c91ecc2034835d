// How each kind of stream is shown. A look has a `height`, and `frame(from, to, pixels)`, which gives the
// `range` of the y axis and any `lines` for uPlot. It may have `draw(pen)`, `read(time, reach)` for the text
// under the pointer, `lanes` to name stacked channels, `colours` for its lines, and a `key`.
"use strict";

const BLUE = "#1f6fb2", ORANGE = "#e8590c", GREEN = "#23824a", RED = "#c92a2a", INK = "#1d2530";
const QUALITY_COLOURS = ["#d7301f", "#f58a3c", "#d9b310", "#4eb3a5", "#08519c"];
const CLOSE_BPM = 2;

const brief = (value) => (Number.isFinite(value) ? String(Number(value.toPrecision(4))) : "none");

function limits(values, low = Infinity, high = -Infinity) {
  for (const value of values) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  if (low > high) return [0, 1];
  const margin = (high - low) * 0.08 || Math.abs(high) * 0.1 || 1;
  return [low - margin, high + margin];
}

function inView(stream, column, from, to) {
  return stream.columns[column].subarray(stream.indexAt(from), stream.indexAt(to));
}

function readColumns(stream, time, reach) {
  const index = nearest(stream, time, reach);
  const value = (name, column) => `${name} ${brief(stream.columns[column][index])}`;
  return index < 0 ? "" : stream.names.map(value).join(", ");
}

function drawDots(pen, stream, valueAt, colourAt) {
  const first = stream.indexAt(pen.from), stop = stream.indexAt(pen.to + 1e-6);
  const radius = stop - first > pen.pixels ? 1.2 : 2.6;
  for (let i = first; i < stop; i++) pen.dot(stream.timeAt(i), valueAt(i), radius, colourAt(i));
}

function drawReference(pen, reference, colour = INK) {
  if (!reference) return;
  const { times, columns, dense } = visible(reference, pen.from, pen.to, pen.pixels);
  if (dense) pen.envelope(columns[0], colour);
  else pen.line(times, columns[0], colour);
}

// Signals, and events with values. Several channels are stacked, each on a scale of its own.
function linesLook(stream, events, colour) {
  const lanes = stream.names.length, colours = stream.names.map((_, index) => (index % 2 ? GREEN : colour));
  const countIn = (from, to) => events.indexAt(to) - events.indexAt(from);
  let scales, envelopes;
  return {
    height: lanes === 1 ? 110 : lanes * (lanes > 4 ? 30 : 54),
    lanes: lanes > 1 ? stream.names : null,
    colours,
    points: stream.kind !== "signal",
    key: (from, to) => (events ? [[ORANGE, `${events.name}: ${countIn(from, to)} in view`]] : []),
    read: (time, reach) => readColumns(stream, time, reach + (stream.step ?? reach * 4)),
    frame(from, to, pixels) {
      const { times, columns, dense } = visible(stream, from, to, pixels);
      scales = columns.map((column, index) => {
        const [low, high] = limits(column);
        return (value) => (lanes > 1 ? lanes - 1 - index + (value - low) / (high - low) : value);
      });
      const placed = columns.map((column, index) => column.map(scales[index]));
      envelopes = dense ? placed : []; // a line that zigzags in every pixel is very slow to draw
      return { range: lanes > 1 ? [0, lanes] : limits(columns[0]), lines: !dense && [times, ...placed] };
    },
    draw(pen) {
      envelopes.forEach((pairs, index) => pen.envelope(pairs, colours[index]));
      if (!events || countIn(pen.from, pen.to) > pen.pixels / 4) return; // they would hide the signal
      const valueAt = (i) => stream.columns[0][nearest(stream, events.timeAt(i), stream.step)];
      drawDots(pen, events, (i) => scales[0](valueAt(i)), () => ORANGE);
    },
  };
}

function ticksLook(stream) {
  return {
    height: 36,
    lanes: [""],
    frame: () => ({ range: [0, 1] }),
    key: (from, to) => [[ORANGE, `${stream.indexAt(to) - stream.indexAt(from)} in view`]],
    draw(pen) {
      const step = (pen.to - pen.from) / pen.pixels;
      for (let i = stream.indexAt(pen.from); i < stream.indexAt(pen.to); ) {
        pen.band(stream.timeAt(i), stream.timeAt(i), ORANGE, 1);
        i = Math.max(i + 1, stream.indexAt(stream.timeAt(i) + step));
      }
    },
  };
}

function ratesLook(stream, reference, height) {
  const [rate, quality] = stream.columns;
  const colourAt = (i) => QUALITY_COLOURS[Math.min(4, Math.floor(5 * quality[i] + 1e-6))];
  const bands = QUALITY_COLOURS.map((colour, i) => [colour, `${i ? "" : "quality from "}${i / 5}`]);
  return {
    height,
    unit: "breaths/min",
    key: () => [...bands, ...(reference ? [[INK, "reference"]] : [])],
    read: (time, reach) => readColumns(stream, time, reach + 5),
    frame(from, to) {
      const shown = [stream, reference].filter(Boolean).flatMap((one) => limitsOf(inView(one, 0, from, to)));
      return { range: [0, 1.15 * Math.max(20, ...shown)] };
    },
    draw(pen) {
      drawReference(pen, reference);
      drawDots(pen, stream, (i) => rate[i], colourAt);
    },
  };
}

function limitsOf(values) {
  const pair = [];
  extremes(values, 0, values.length, pair, 0);
  return pair.filter(Number.isFinite);
}

function errorLook(reference) {
  const error = reference.columns[1];
  return {
    height: 76,
    unit: "breaths/min",
    key: () => [[GREEN, `within ${CLOSE_BPM} of the reference`], [RED, "further off"]],
    read: (time, reach) => readColumns(reference, time, reach + 5),
    frame: (from, to) => ({ range: limits(inView(reference, 1, from, to), -CLOSE_BPM - 1, CLOSE_BPM + 1) }),
    draw(pen) {
      pen.stripe(-CLOSE_BPM, CLOSE_BPM, `${GREEN}1c`);
      drawDots(pen, reference, (i) => error[i], (i) => (Math.abs(error[i]) <= CLOSE_BPM ? GREEN : RED));
    },
  };
}

function spectraLook(stream, reference) {
  const bins = stream.columns.length, [lowest, highest] = stream.band, step = (highest - lowest) / (bins - 1 || 1);
  const used = stream.columns.findLastIndex((column) => column.some((value) => value > 127));
  const top = Math.min(highest, Math.max(45, 1.15 * (lowest + used * step)));
  const canvas = document.createElement("canvas");
  return {
    height: 170,
    unit: "cycles/min",
    key: () => [["#08306b", "each spectrum's peak"], ...(reference ? [[ORANGE, "reference"]] : [])],
    frame: () => ({ range: [lowest, top > lowest ? top : highest + 1] }),
    read(time) {
      const powers = stream.columns.map((column) => column[stream.indexAt(time)]), peak = Math.max(...powers);
      return peak ? `peak at ${brief(lowest + step * powers.indexOf(peak))}` : "";
    },
    draw(pen) {
      [canvas.width, canvas.height] = [pen.pixels, bins];
      const image = new ImageData(pen.pixels, bins);
      for (let x = 0; x < pen.pixels; x++) {
        const row = stream.indexAt(pen.from + ((x + 0.5) * (pen.to - pen.from)) / pen.pixels);
        for (let bin = 0; bin < bins && row < stream.count; bin++) {
          const at = 4 * ((bins - 1 - bin) * pen.pixels + x);
          image.data[at] = 8, image.data[at + 1] = 48, image.data[at + 2] = 107;
          image.data[at + 3] = stream.columns[bin][row];
        }
      }
      canvas.getContext("2d").putImageData(image, 0, 0);
      pen.image(canvas, lowest - step / 2, highest + step / 2);
      drawReference(pen, reference, ORANGE);
    },
  };
}

// The plots for one stream of the run. The graph's own rates bring those of their error and the heart rate.
async function panelsOf(panel, reference, isFirst) {
  const stream = await readStream(panel.stream);
  const events = panel.events && { ...panel.events, ...(await readRows(panel.events)) };
  const own = { ...panel, unit: stream.unit };
  if (stream.kind === "spectra" && stream.band) return [{ ...own, ...spectraLook(stream, reference) }];
  if (!stream.names.length) return [{ ...own, ...ticksLook(stream) }];
  if (stream.kind !== "rates") return [{ ...own, ...linesLook(stream, events, BLUE) }];
  const panels = [{ ...own, ...ratesLook(stream, reference, isFirst ? 130 : 100) }];
  if (isFirst && reference) panels.push({ title: "Error", gaps: [], ...errorLook(reference) });
  const heart = stream.columns[stream.names.indexOf("heart_rate_bpm")];
  if (isFirst && heart?.some(Number.isFinite)) {
    const look = linesLook({ ...stream, names: ["heart_rate_bpm"], columns: [heart] }, null, RED);
    panels.push({ title: "Heart rate", unit: "beats/min", gaps: [], ...look, height: 70, last: true });
  }
  return panels;
}
