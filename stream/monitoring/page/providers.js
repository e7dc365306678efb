import { byId, chart, element, number, show, suggest, table, write } from "./drawing.js";

const ROWS = 30;
const FULL = 1 - 1e-9;
const byName = new Intl.Collator("en", { numeric: true }).compare;
// Each provider's place. It is kept until the reader asks for a new order, so that rows hold still.
let places = new Map();

export function forgetOrder() {
  places = new Map();
}

export function drawProviders({ providers: names, load, capacity, prices, drained, shortage_price: shortage }) {
  const providers = names.map((name, i) => {
    const isDrained = drained.includes(name);
    const share = capacity[i] === null || isDrained ? 0 : capacity[i] ? load[i] / capacity[i] : 1;
    return { name, share, isDrained, load: load[i], capacity: capacity[i], price: prices[i] };
  });
  const full = providers.filter(({ share }) => share > FULL).length;
  write(byId("provider-count"), `${number(full)} of ${number(names.length)} full`);
  write(byId("price-meaning"), shortage
    ? `In a shortage, a price is no saving. It includes a penalty of ${number(shortage, 4)} for each unit left unserved, so a high one marks a provider whose capacity would serve more.`
    : "A price is what one more unit of capacity would save.");
  drawOverview(providers);

  const search = byId("find-provider").value.trim();
  const found = matching(inOrder(providers), search);
  const shown = new Map(found.slice(0, ROWS).map((provider) => [provider.name, provider]));
  const cells = ({ name, load, capacity, price, isDrained }) =>
    [name, name, null, number(load), isDrained ? "drained" : number(capacity), isDrained ? "" : number(price, 4)];
  table("providers", [...shown.values()].map(cells), (row, name) => drawBar(row.children[1], shown.get(name).share));
  suggest("provider-names", search ? [...shown.keys()].slice(0, 10) : []);
  const more = found.length > ROWS && `${ROWS} of ${number(found.length)} are shown. Search to see another.`;
  show("more-providers", search && !found.length ? "No match." : more);
}

function inOrder(providers) {
  const key = byId("order").value;
  const newcomers = providers.filter(({ name }) => !places.has(name));
  newcomers.sort((a, b) => (key === "name" ? 0 : b[key] - a[key]) || byName(a.name, b.name));
  for (const { name } of newcomers) places.set(name, places.size);
  return providers.toSorted((a, b) => places.get(a.name) - places.get(b.name));
}

function matching(providers, search) {
  const wanted = search.toLowerCase();
  const rank = ({ name }) => (name === search ? 0 : name.toLowerCase() === wanted ? 1 : name.toLowerCase().startsWith(wanted) ? 2 : 3);
  return providers.filter(({ name }) => name.toLowerCase().includes(wanted)).sort((a, b) => rank(a) - rank(b));
}

function drawBar(cell, share) {
  if (!cell.querySelector(".track")) {
    cell.replaceChildren(element("div", "track"));
    cell.firstChild.role = "img";
    cell.firstChild.append(element("div"));
  }
  const bar = cell.firstChild.firstChild;
  bar.className = `bar ${share > 2 - FULL ? "over" : share > FULL ? "full" : ""}`;
  bar.style.width = `${Math.min(100, 100 * share)}%`;
  cell.firstChild.ariaLabel = `${Math.round(100 * share)}%`;
}

function drawOverview(providers) {
  byId("overview").hidden = providers.length <= ROWS;
  if (providers.length <= ROWS) return;
  const dearest = providers.toSorted((a, b) => b.price - a.price || b.share - a.share);
  const ranks = dearest.map((_, rank) => rank);
  const ends = ["dearest provider", "cheapest"];
  chart("all-loads", ranks, dearest.map(({ share }) => 100 * share), { ends });
  chart("all-prices", ranks, dearest.map(({ price }) => price), { ends });
}
