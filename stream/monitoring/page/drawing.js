// Names come from messages, so they reach the page only as text. Nothing is replaced that has not
// changed, so selected text and the focus stay, and a screen reader hears only news.

export const byId = (id) => document.getElementById(id);

export function element(tag, className = "") {
  return Object.assign(document.createElement(tag), { className });
}

export function write(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

export function show(id, text) {
  write(byId(id), text || "");
  byId(id).hidden = !text;
}

// Keeps one child for each key, in that order. `make` builds a new one, and `fill` brings it up to date.
export function list(parent, items, keyOf, make, fill) {
  const known = new Map([...parent.children].map((child) => [child.dataset.key, child]));
  const keys = new Set(items.map(keyOf));
  for (const [key, child] of known) if (!keys.has(key)) child.remove();
  items.forEach((item, k) => {
    const child = known.get(keyOf(item)) ?? make(item);
    child.dataset.key = keyOf(item);
    if (parent.children[k] !== child) parent.insertBefore(child, parent.children[k] ?? null);
    fill(child, item);
  });
}

// A row is its key and then its cells. A cell that is null is left to `finish`.
export function table(id, rows, finish = () => {}) {
  const make = ([, ...cells]) => {
    const row = element("tr");
    for (const _ of cells) row.appendChild(element("td")).append(element("bdi"));
    return row;
  };
  list(byId(id), rows, ([key]) => key, make, (row, [key, ...cells]) => {
    cells.forEach((text, k) => text === null || write(row.children[k].firstChild, text));
    finish(row, key);
  });
}

export function suggest(id, names) {
  list(byId(id), names, (name) => name, (value) => Object.assign(element("option"), { value }), () => {});
}

// Keeps a right-to-left name from reordering the words and numbers around it.
export const isolated = (name) => (/[\u0590-\u08ff\ufb1d-\ufeff]/.test(name) ? `\u2068${name}\u2069` : name);
export const sentence = (text) => text.replace(/[^\s,;:.()']+/g, isolated);

export function number(value, digits = 6) {
  if (value === null) return "∞";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-3 || size >= 1e7)) return value.toExponential(1).replace("e+", "e");
  return value.toLocaleString("en", { maximumSignificantDigits: digits });
}

export function age(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${(seconds / size).toFixed(seconds < 10 ? 1 : 0)} ${unit}`;
}

export const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString("en-GB");

export function chart(id, xs, ys, { fromZero = true, ends = ["", ""] } = {}) {
  const canvas = byId(id);
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const points = xs.map((x, k) => [x, ys[k]]).filter(([, y]) => y !== null);
  if (!points.length) return;
  const pen = canvas.getContext("2d");
  const style = getComputedStyle(canvas);
  pen.scale(devicePixelRatio, devicePixelRatio);
  const low = points.reduce((least, [, y]) => Math.min(least, y), fromZero ? 0 : Infinity);
  const high = points.reduce((most, [, y]) => Math.max(most, y), low);
  const labels = [number(high, fromZero ? 3 : 6), number(low)];
  pen.font = "11px system-ui, sans-serif";
  const left = Math.max(...labels.map((label) => pen.measureText(label).width)) + 8;
  const [top, bottom] = [6, height - 18];
  pen.fillStyle = style.outlineColor;
  if (high > low) pen.fillText(labels[0], 0, top + 4);
  pen.fillText(labels[1], 0, bottom + 4);
  pen.fillText(ends[0], left, height - 2);
  pen.fillText(ends[1], width - pen.measureText(ends[1]).width, height - 2);
  pen.strokeStyle = style.borderTopColor;
  pen.strokeRect(left, top, width - left - 1, bottom - top);
  pen.strokeStyle = style.color;
  Object.assign(pen, { lineWidth: 1.5, lineCap: "round", lineJoin: "round" });
  pen.beginPath();
  for (const [x, y] of points.length > 1 ? points : [points[0], [xs[0] + 1, points[0][1]]]) {
    const across = (x - xs[0]) / (xs.at(-1) - xs[0] || 1);
    pen.lineTo(left + across * (width - left - 1), bottom - ((y - low) / (high - low || 1)) * (bottom - top));
  }
  pen.stroke();
}
