// Reads the streams that packing.py wrote. Each has `count` items, `timeAt(index)`, `indexAt(time)` for the
// first item at or after a time, and `columns`, an array of values for each channel.
"use strict";

const BLOCK = 512, MISSING = 255;
const COARSE = 64; // samples to each pair of extremes that stands in for them in a wide view

async function inflate(text) {
  let bytes = Uint8Array.fromBase64?.(text);
  if (!bytes) {
    const letters = atob(text);
    bytes = new Uint8Array(letters.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  }
  return new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
}

function evenStream(first, step, count, columns) {
  const indexAt = (time) => Math.max(0, Math.min(count, Math.ceil((time - first) / step)));
  return { count, columns, timeAt: (index) => first + index * step, indexAt };
}

function timedStream(times, columns = []) {
  function indexAt(time) {
    let low = 0, high = times.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (times[middle] < time) low = middle + 1;
      else high = middle;
    }
    return low;
  }
  return { count: times.length, columns, timeAt: (index) => times[index], indexAt };
}

async function readSignal({ names, first, step, count, pieces }) {
  const length = Math.ceil(count / BLOCK) * BLOCK;
  const columns = names.map(() => new Float32Array(length));
  let done = 0;
  for (const raw of await Promise.all(pieces.map(inflate))) {
    const blocks = raw.byteLength / (BLOCK + 8), each = blocks / names.length;
    const scales = new Float32Array(raw, 0, 2 * blocks), differences = new Uint8Array(raw, 8 * blocks);
    for (let block = 0, level = 0; block < blocks; block++) {
      const column = columns[Math.floor(block / each)], at = done + (block % each) * BLOCK;
      const low = scales[block], size = scales[blocks + block];
      for (let i = 0; i < BLOCK; i++) {
        level = (level + differences[block * BLOCK + i]) & 255;
        column[at + i] = level === MISSING ? NaN : low + size * level;
      }
    }
    done += each * BLOCK;
  }
  const coarse = columns.map((column) => {
    const pairs = new Float32Array((2 * length) / COARSE);
    for (let at = 0; at < length; at += COARSE) extremes(column, at, at + COARSE, pairs, (2 * at) / COARSE);
    return pairs;
  });
  const wide = evenStream(first, (step * COARSE) / 2, 2 * Math.ceil(count / COARSE), coarse);
  return { ...evenStream(first, step, count, columns), wide };
}

async function readRows({ kind, names, bins, times, values }) {
  const moments = new Float64Array(await inflate(times)), count = moments.length;
  const table = values && new (kind === "spectra" ? Uint8Array : Float32Array)(await inflate(values));
  const column = (_, index) => table.subarray(index * count, (index + 1) * count);
  return timedStream(moments, Array.from({ length: bins ?? names?.length ?? 0 }, column));
}

async function readStream(packed) {
  return { ...packed, ...(await (packed.kind === "signal" ? readSignal : readRows)(packed)) };
}

// Puts the lowest and the highest of some values at `into[at]` and after it; NaN if there are none.
function extremes(values, first, stop, into, at) {
  let low = Infinity, high = -Infinity;
  for (let i = first; i < stop; i++) {
    if (values[i] < low) low = values[i];
    if (values[i] > high) high = values[i];
  }
  into[at] = low > high ? NaN : low;
  into[at + 1] = low > high ? NaN : high;
}

// What to draw between two times: the items themselves, or if they are `dense`, each pixel's two extremes.
function visible(stream, from, to, pixels) {
  const first = Math.max(0, stream.indexAt(from) - 1), stop = Math.min(stream.count, stream.indexAt(to) + 1);
  if (stream.wide && stop - first > 4 * COARSE * pixels) return visible(stream.wide, from, to, pixels);
  if (stop - first <= 3 * pixels) {
    const times = Array.from({ length: stop - first }, (_, i) => stream.timeAt(first + i));
    return { times, columns: stream.columns.map((column) => Array.from(column.subarray(first, stop))) };
  }
  const times = [], columns = stream.columns.map(() => []), step = (to - from) / pixels;
  for (let pixel = 0; pixel < pixels; pixel++) {
    // Each pixel reaches into the next by one item, so that a steep line stays unbroken.
    const a = stream.indexAt(from + pixel * step), b = stream.indexAt(from + (pixel + 1) * step);
    const end = Math.min(b + (b > a), stream.count);
    columns.forEach((column, index) => extremes(stream.columns[index], a, end, column, times.length));
    times.push(from + (pixel + 0.25) * step, from + (pixel + 0.75) * step);
  }
  return { times, columns, dense: true };
}

// The index of the item that is nearest to a time, or -1 if there is none within `reach`.
function nearest(stream, time, reach) {
  const after = stream.indexAt(time), distance = (index) => Math.abs(stream.timeAt(index) - time);
  const near = [after - 1, after].filter((i) => i >= 0 && i < stream.count && distance(i) <= reach);
  return near.sort((a, b) => distance(a) - distance(b))[0] ?? -1;
}
