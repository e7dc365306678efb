// Names come from messages, so they reach the page only through textContent.
const ROWS = 15;
const byId = (id) => document.getElementById(id);
let chosenName = "";
let state = null;

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function row(...cells) {
  const result = element("tr");
  for (const cell of cells) result.appendChild(element("td")).append(cell);
  return result;
}

function number(value, digits = 6) {
  if (value === null) return "∞";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-3 || size >= 1e10)) return value.toExponential(1);
  return value.toLocaleString("en", { maximumSignificantDigits: digits });
}

function show(id, text) {
  Object.assign(byId(id), { textContent: text ?? "", hidden: !text });
}

function badge(target, { status, stale }) {
  target.textContent = stale ? `${status}, stale` : status;
  target.className = `badge ${status === "short" || stale ? "bad" : status === "optimal" ? "good" : ""}`;
  return target;
}

function chart(id, xs, ys, { fromZero = true, ends = ["", ""] } = {}) {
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

const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString("en-GB");

function drawHistory(history) {
  const times = history.map((point) => point[0]);
  const ends = [clock(times[0]), clock(times.at(-1))];
  ["objective", "gap", "latency"].forEach((id, k) => {
    const values = history.map((point) => (id === "latency" ? 1000 * point[k + 1] : point[k + 1]));
    chart(id, times, values, { fromZero: id !== "objective", ends });
    byId(`${id}-now`).textContent = number(values.at(-1), id === "objective" ? 8 : 3);
  });
}

function loadBar(share) {
  const bar = element("div", "", `bar ${share > 1 + 1e-9 ? "over" : share > 1 - 1e-9 ? "full" : ""}`);
  bar.style.width = `${Math.min(100, 100 * share)}%`;
  const track = element("div", "", "track");
  track.append(bar);
  return track;
}

function drawProviders({ providers: names, load, capacity, prices }) {
  const shareOf = (i) => (capacity[i] === null ? 0 : capacity[i] ? load[i] / capacity[i] : 1);
  let providers = names.map((name, i) => ({ name, i, share: shareOf(i) }));
  const full = providers.filter(({ share }) => share > 1 - 1e-9).length;
  byId("provider-count").textContent = `${number(full)} of ${number(names.length)} full`;
  byId("overview").hidden = names.length <= ROWS;
  if (names.length > ROWS) {
    providers.sort((a, b) => prices[b.i] - prices[a.i] || b.share - a.share);
    const ranks = providers.map((_, rank) => rank);
    const ends = ["dearest provider", "cheapest"];
    chart("all-loads", ranks, providers.map(({ share }) => 100 * share), { ends });
    chart("all-prices", ranks, providers.map(({ i }) => prices[i]), { ends });
    const search = byId("find-provider").value.toLowerCase();
    providers = providers.filter(({ name }) => name.toLowerCase().includes(search));
  }
  byId("providers").replaceChildren(
    ...providers
      .slice(0, ROWS)
      .map(({ name, i, share }) => row(name, loadBar(share), number(load[i]), number(capacity[i]), number(prices[i], 4))),
  );
  show("more-providers", providers.length > ROWS && `The ${ROWS} dearest of ${number(providers.length)}. Search to see another.`);
}

function age(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${(seconds / size).toFixed(seconds < 10 ? 1 : 0)} ${unit}`;
}

function drawExplanation(explanation) {
  show("explanation", explanation?.text);
  const links = explanation?.links ?? [];
  byId("link-table").hidden = !links.length;
  byId("links").replaceChildren(
    ...links.map(({ provider, cost, price, amount, must_fall: fall, barred }) =>
      row(provider, number(cost, 4), number(price, 4), number(amount, 4), barred ? "barred" : amount ? "" : number(fall, 4)),
    ),
  );
}

function drawNetworks() {
  const list = byId("networks");
  // Buttons are reused, so that a refresh takes neither the focus nor a click away.
  while (list.children.length > state.networks.length) list.lastChild.remove();
  state.networks.forEach((network, k) => {
    const button = list.children[k] ?? list.appendChild(element("button"));
    if (!button.children.length) button.append(element("span"), element("span"));
    button.firstChild.textContent = network.name;
    badge(button.lastChild, network);
    button.setAttribute("aria-current", network.name === state.chosen?.name);
    button.onclick = () => {
      chosenName = network.name;
      refresh();
    };
  });
  show("more-networks", state.count > state.networks.length && `${number(state.count)} in all. Search to see another.`);
}

function draw() {
  const { chosen, compiling, rejections } = state;
  show("compiling", compiling && `The solver is compiling: ${compiling.done} of ${compiling.total} kernels. Until then, small networks are solved slowly, and large ones wait.`);
  drawNetworks();
  byId("network").hidden = !chosen;
  byId("empty").hidden = Boolean(chosen);
  if (chosen) {
    byId("name").textContent = chosen.name;
    badge(byId("status"), chosen);
    const facts = [`${number(chosen.connection_count, 9)} connections`, `${number(chosen.links, 9)} links`, chosen.reporting ? `${number(chosen.reporting, 9)} members report` : `update ${chosen.k}`];
    facts.push(`solved in ${number(1000 * chosen.seconds, 3)} ms`, `${number(chosen.moved)} moved`);
    facts.push(`newest data ${age(chosen.data_age)} old`);
    if (chosen.oldest_report_age !== null) facts.push(`oldest report ${age(chosen.oldest_report_age)} old`);
    if (chosen.filtered) facts.push("filtered costs");
    show("facts", facts.join(" · "));
    show("stale", chosen.stale && `This allocation may use old data: ${chosen.stale_reason}.`);
    drawExplanation(state.explanation);
    show("bottleneck", chosen.bottleneck && `Bottleneck: ${chosen.bottleneck}.`);
    drawHistory(chosen.history);
    drawProviders(chosen);
  }
  byId("no-rejections").hidden = rejections.length > 0;
  const recent = rejections.slice(-10).reverse();
  byId("rejections").replaceChildren(...recent.map(({ time, kind, topic, reason }) => row(clock(time), topic, kind === "warning" ? `Warning: ${reason}` : reason)));
  const waiting = state.waiting.slice(0, 10).map(({ name, reporting }) => `${name} (${number(reporting)} reporting)`);
  show("waiting", waiting.length > 0 && `Messages wait for networks that have no problem: ${waiting.join(", ")}. Publish one, or check the senders' topics.`);
}

async function refresh() {
  const query = new URLSearchParams({ network: chosenName, search: byId("find-network").value });
  query.set("connection", byId("find-connection").value.trim());
  let trouble = "the daemon does not answer";
  try {
    state = await (await fetch(`page.json?${query}`)).json();
    trouble = state.trouble;
  } catch {
    // The last picture stays up, under the warning.
  }
  Object.assign(byId("health"), { textContent: trouble ?? "online", className: `badge ${trouble ? "bad" : "good"}` });
  if (state) draw();
}

byId("find-network").oninput = byId("find-connection").oninput = refresh;
byId("find-provider").oninput = draw;
for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, 1000));
}
