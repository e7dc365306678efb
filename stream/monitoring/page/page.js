import { age, byId, chart, clock, element, isolated, list, number, sentence, show, suggest, table, write } from "./drawing.js";
import { drawProviders, forgetOrder } from "./providers.js";

const REFRESH_MS = 1000;
const PATIENCE_MS = 3000; // without an answer for this long, the figures count as old
const MEANINGS = {
  optimal: "All demand is served, at a cost that is proven to be the least.",
  feasible: "All demand is served within every limit. The gap bounds how much cheaper another allocation could be.",
  short: "There is not enough capacity to serve all demand.",
  approximate: "Some demand is unserved or some provider is overloaded, and it is not proven that this must be so.",
};

let state = null;
let answeredAt = performance.now();
let liveAt = answeredAt; // when the figures were last those of a daemon that serves
let asked = 0;
let shown = 0; // the request that `state` answers

const chosenName = () => new URLSearchParams(location.search).get("network") ?? "";

function choose(name, how) {
  history[how](null, "", `?${new URLSearchParams({ network: name })}`);
}

function badge(target, { status, stale }) {
  const isHealthy = !stale && (status === "optimal" || status === "feasible");
  write(target, stale ? `${status}, stale` : status);
  target.className = `badge ${isHealthy ? "good" : "bad"}`;
}

function drawHealth() {
  const isSilent = performance.now() - answeredAt > PATIENCE_MS;
  const trouble = isSilent ? "the daemon does not answer" : state?.trouble;
  const isOld = Boolean(state?.total) && (isSilent || !state.connected);
  const isStandby = trouble?.startsWith("standing by");
  write(byId("health"), trouble ?? (state ? "online" : ""));
  byId("health").className = `badge ${isStandby ? "" : trouble ? "bad" : "good"}`;
  document.body.classList.toggle("old", isOld);
  show("old", isOld && `Every figure below is old: from ${age((performance.now() - liveAt) / 1000)} ago.`);
  if (state?.chosen) drawFacts(state.chosen, isOld);
}

function drawFacts(chosen, isOld) {
  const since = (performance.now() - answeredAt) / 1000;
  const facts = [`${number(chosen.connection_count, 9)} connections`, `${number(chosen.links, 9)} links`];
  facts.push(chosen.reporting ? `${number(chosen.reporting, 9)} members report` : `update ${chosen.k}`);
  facts.push(`solved in ${number(1000 * chosen.seconds, 3)} ms`, `${number(chosen.moved)} moved`);
  facts.push(`newest data ${age(chosen.data_age + since)} old`);
  if (chosen.oldest_report_age !== null) facts.push(`oldest report ${age(chosen.oldest_report_age + since)} old`);
  if (chosen.filtered) facts.push("filtered costs");
  show("facts", facts.join(" · "));
  badge(byId("status"), isOld ? { status: `was ${chosen.status}` } : chosen);
}

function drawNetworks() {
  const { networks, total, troubled, found } = state;
  const make = ({ name }) => {
    const button = element("button");
    button.append(element("bdi"), element("span"));
    button.onclick = () => {
      choose(name, "pushState");
      refresh();
    };
    return button;
  };
  const focused = document.activeElement;
  list(byId("networks"), networks, ({ name }) => name, make, (button, network) => {
    write(button.firstChild, network.name);
    badge(button.lastChild, network);
    button.ariaCurrent = String(network.name === chosenName());
  });
  if (focused !== document.activeElement) focused.focus({ preventScroll: true }); // it has been moved
  const count = `${number(total)} in all, ${troubled ? number(troubled) : "none"} in trouble.`;
  const rest = !found ? " No match." : found > networks.length ? " Search to see another." : "";
  show("network-count", total > 0 && count + rest);
}

function drawEmpty() {
  const { chosen, total, trouble, command } = state;
  const isStandby = trouble?.startsWith("standing by");
  const isNew = !isStandby && !total && !chosenName();
  byId("empty").hidden = Boolean(chosen);
  write(byId("empty-text"), isStandby
    ? "This daemon is a standby. It follows every message, and shows the networks once it takes over."
    : isNew ? "No network yet. Publish a problem, or run:" : `The network ${isolated(chosenName())} is not served at present.`);
  show("command", isNew && command);
}

function drawAlerts(chosen) {
  const { unserved, unserved_names: names } = chosen;
  const more = unserved > names.length ? ` and ${number(unserved - names.length)} more` : "";
  const ends = [chosen.stale_sources?.length && "each of those sources sends its full data", chosen.unheard && "those members report"];
  const cure = ends.filter(Boolean).join(" and ") || "the senders answer";
  show("meaning", MEANINGS[chosen.status]);
  show("stale", chosen.stale && `Messages may have been lost: ${sentence(chosen.stale_reason)}. Later ones are applied, but do not make up for that. It ends when ${cure}, or with a new problem.`);
  show("unserved", unserved > 0 && `Not fully served: ${names.map(isolated).join(", ")}${more}. In all, ${number(chosen.unmet)} is unmet.`);
  show("bottleneck", chosen.bottleneck && `Bottleneck: ${sentence(chosen.bottleneck)}.`);
}

function drawHistory(points) {
  const times = points.map((point) => point[0]);
  const ends = [clock(times[0]), clock(times.at(-1))];
  ["objective", "gap", "latency"].forEach((id, k) => {
    const values = points.map((point) => (id === "latency" ? 1000 * point[k + 1] : point[k + 1]));
    chart(id, times, values, { fromZero: id !== "objective", ends });
    write(byId(`${id}-now`), number(values.at(-1), id === "objective" ? 9 : 3));
  });
}

function drawExplanation({ text = "", links = [], suggestions = [] } = {}) {
  show("explanation", sentence(text));
  suggest("connection-names", suggestions);
  byId("link-table").hidden = !links.length;
  table("links", links.map(({ provider, cost, price, amount, must_fall: fall, barred }) =>
    [provider, provider, number(cost, 4), number(price, 4), number(amount, 4), barred ? "barred" : amount ? "" : number(fall, 4)]));
}

function draw() {
  const { chosen, compiling, rejections, waiting } = state;
  show("compiling", compiling && `The solver is compiling: ${compiling.done} of ${compiling.total} kernels. Until then, small networks are solved slowly, and large ones wait.`);
  show("waiting", waiting.length > 0 && `Messages wait for networks that have no problem: ${waiting.map(isolated).join(", ")}. Publish one, or check the senders' topics.`);
  drawNetworks();
  drawEmpty();
  byId("network").hidden = !chosen;
  if (chosen) {
    if (byId("name").textContent !== chosen.name) forgetOrder();
    write(byId("name"), chosen.name);
    drawAlerts(chosen);
    drawExplanation(state.explanation);
    drawHistory(chosen.history);
    drawProviders(chosen);
  }
  byId("no-rejections").hidden = rejections.length > 0;
  table("rejections", rejections.slice(-10).reverse().map(({ time, kind, topic, reason }) =>
    [`${time} ${topic}`, clock(time), topic, sentence(kind === "warning" ? `Warning: ${reason}` : reason)]));
  drawHealth();
}

async function refresh() {
  const request = ++asked;
  const query = new URLSearchParams({ network: chosenName(), search: byId("find-network").value.trim() });
  query.set("connection", byId("find-connection").value.trim());
  let answer;
  try {
    answer = await (await fetch(`page.json?${query}`, { signal: AbortSignal.timeout(3 * PATIENCE_MS) })).json();
  } catch {
    return; // The last picture stays up, and `drawHealth` says how old it is.
  }
  if (request < shown || query.get("network") !== chosenName()) return;
  [state, shown, answeredAt] = [answer, request, performance.now()];
  if (state.connected) liveAt = answeredAt;
  if (state.chosen && !chosenName()) choose(state.chosen.name, "replaceState");
  draw();
}

function sortAgain() {
  forgetOrder();
  draw();
}

byId("find-network").oninput = byId("find-connection").oninput = window.onpopstate = refresh;
byId("find-provider").oninput = draw;
byId("order").onchange = byId("sort-again").onclick = sortAgain;
setInterval(drawHealth, REFRESH_MS / 2);
for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
