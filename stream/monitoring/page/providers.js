import { byId, chart, element, isolated, number, show, suggest, table, write } from "./drawing.js";

const ROWS = 30;
const FULL = 1 - 1e-9;
const byName = new Intl.Collator("en", { numeric: true }).compare;
// Each provider's place. It is kept until the reader asks for a new order, so that rows hold still.
let places = new Map();

export function forgetOrder() {
  places = new Map();
}

export function drawProviders(network) {
  const { providers: names, load, capacity, prices, drained, shortage_price: shortage } = network;
  const providers = names.map((name, i) => {
    const isDrained = drained.includes(name);
    const share = capacity[i] === null || isDrained ? 0 : capacity[i] ? load[i] / capacity[i] : 1;
    const resources = Object.entries(network.resources ?? {}).map(([resource, limits]) =>
      ({ resource, limit: limits[i], load: network.resource_load[resource][i], price: network.resource_prices[resource][i] }));
    const steps = { tiers: network.tiers?.[i] ?? [], minimum: network.min_load?.[i] ?? 0, resources };
    return { name, share, isDrained, load: load[i], capacity: capacity[i], price: prices[i], ...steps };
  });
  byId("tier-key").hidden = !providers.some(({ tiers }) => tiers.length);
  byId("minimum-key").hidden = !providers.some(({ minimum }) => minimum);
  const full = providers.filter(({ share, resources }) => share > FULL || resources.some(isUsedUp)).length;
  write(byId("provider-count"), `${number(full)} of ${number(names.length)} full`);
  write(byId("price-meaning"), shortage
    ? `In a shortage, a price is no saving. It includes a penalty of ${number(shortage, 4)} for each unit left unserved, so a high one marks a provider whose capacity would serve more.`
    : network.load_cost === undefined ? "A price is what one more unit of capacity would save."
    : `A price is what a unit pays there at the margin. Load costs come to ${number(network.load_cost)}.`);
  drawOverview(providers);

  const search = byId("find-provider").value.trim();
  const found = matching(inOrder(providers), search);
  const shown = new Map(found.slice(0, ROWS).map((provider) => [provider.name, provider]));
  const cells = ({ name, load, capacity, price, isDrained }) =>
    [name, name, null, number(load), isDrained ? "drained" : number(capacity), isDrained ? "" : number(price, 4)];
  table("providers", [...shown.values()].map(cells), (row, name) => drawLoad(row.children[1], shown.get(name)));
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

const isUsedUp = ({ load, limit }) => limit !== null && load >= limit * FULL;

// A provider's load against its capacity, tiers and minimum, and then each of its resources.
function drawLoad(cell, { share, load, capacity, tiers, minimum, resources, isDrained }) {
  const marks = [...tiers.map(([at]) => ["tier", at]), ...(minimum ? [["minimum", minimum]] : [])];
  const end = capacity ?? 1.2 * Math.max(load, ...marks.map(([, at]) => at));
  const state = share > 2 - FULL ? "over" : load < minimum * FULL ? "under" : share > FULL ? "full" : "";
  const track = bar(capacity === null && marks.length && end ? load / end : share, state);
  for (const [kind, at] of marks.filter(([, at]) => end && at <= end)) {
    track.appendChild(element("span", `mark ${kind}`)).style.left = `${(100 * at) / end}%`;
  }
  const tier = tiers.findLast(([at]) => load > at);
  const words = [
    tier ? `beyond ${number(tier[0])}, a unit costs ${number(tier[1])} more` : tiers.length && `first tier at ${number(tiers[0][0])}`,
    minimum && (state === "under" ? `${number(minimum - load)} below its minimum of ${number(minimum)}` : `minimum ${number(minimum)}`),
  ].filter(Boolean);
  const parts = [track, ...(words.length ? [caption(words.join("; "))] : [])];
  for (const own of isDrained ? [] : resources) {
    parts.push(bar(own.limit === null ? 0 : own.limit ? own.load / own.limit : 1, isUsedUp(own) ? "full" : ""));
    parts.push(caption(`${isolated(own.resource)}: ${number(own.load, 4)} of ${number(own.limit, 4)}${own.price ? `, price ${number(own.price, 3)}` : ""}`));
  }
  const drawn = element("div");
  drawn.append(...parts);
  if (!cell.firstChild?.isEqualNode(drawn)) cell.replaceChildren(drawn);
}

function bar(share, state) {
  const track = element("div", "track");
  track.role = "img";
  track.ariaLabel = `${Math.round(100 * share)}%`;
  track.appendChild(element("div", `bar ${state}`)).style.width = `${Math.min(100, 100 * share)}%`;
  return track;
}

function caption(text) {
  return Object.assign(element("div", "caption"), { textContent: text });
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
