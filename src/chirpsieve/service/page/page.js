// Everything from the daemon reaches the page through textContent, so it stays text.
"use strict";

const byId = (id) => document.getElementById(id);

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function fillList(id, pairs) {
  byId(id).replaceChildren(...pairs.map(([name, value]) => {
    const group = element("div", "");
    group.append(element("dt", name), element("dd", value));
    return group;
  }));
}

function linearAxis(values) {
  const low = Math.min(0, ...values), high = Math.max(0, ...values) * 1.1;
  const rough = (high - low || 1) / 4, decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const first = Math.floor(low / step), last = Math.max(Math.ceil(high / step), first + 1);
  const ticks = Array.from({ length: last - first + 1 }, (_, i) => (first + i) * step);
  const label = (value) => String(Number(Math.abs(value).toPrecision(3)));
  return { ticks, label, place: (value) => (value / step - first) / (last - first) };
}

function logAxis(values, factors, label) {
  const low = Math.log10(Math.min(...values)) - 0.05, high = Math.log10(Math.max(...values)) + 0.05;
  const place = (value) => (Math.log10(value) - low) / (high - low);
  const ticks = [];
  for (let power = Math.floor(low); power <= high; power++) {
    ticks.push(...factors.map((factor) => factor * 10 ** power));
  }
  return { ticks: ticks.filter((tick) => place(tick) >= 0 && place(tick) <= 1), label, place };
}

function plot(id, curves, makeX = linearAxis, makeY = linearAxis) {
  const known = curves.flat().filter(([, y]) => y !== null);
  if (known.length < 2) {
    byId(id).replaceChildren(shape("text", { x: 170, y: 110 }, "no data yet"));
    return;
  }
  const xAxis = makeX(known.map(([x]) => x)), yAxis = makeY(known.map(([, y]) => y));
  const across = (x) => 44 + 344 * xAxis.place(x), down = (y) => 198 - 188 * yAxis.place(y);
  const steps = (points) => points.map(([x, y], i) =>
    y === null ? "" : `${i && points[i - 1][1] !== null ? "L" : "M"}${across(x)},${down(y)}`);
  byId(id).replaceChildren(
    ...xAxis.ticks.flatMap((x) => [
      shape("line", { x1: across(x), x2: across(x), y1: 10, y2: 198 }),
      shape("text", { x: across(x), y: 213, "text-anchor": "middle" }, xAxis.label(x)),
    ]),
    ...yAxis.ticks.flatMap((y) => [
      shape("line", { x1: 44, x2: 388, y1: down(y), y2: down(y) }),
      shape("text", { x: 39, y: down(y) + 4, "text-anchor": "end" }, yAxis.label(y)),
    ]),
    ...curves.map((points, i) => shape("path", { d: steps(points).join(""), class: `curve${i}` })),
  );
}

function tableRow(cells, link = null) {
  const row = element("tr", "");
  row.append(...cells.map((cell) => element("td", cell)));
  if (link) {
    row.firstChild.replaceChildren(Object.assign(element("a", cells[0]), { href: link }));
    row.className = "linked";
    row.onclick = (click) => click.target.closest("a") || String(getSelection()) || location.assign(link);
  }
  return row;
}

// Rows stay as they are unless they have changed, so that a click or a selection is not lost.
function fillTable(id, items, makeRow) {
  const body = byId(id), key = JSON.stringify(items);
  if (body.dataset.key !== key) body.replaceChildren(...items.map(makeRow));
  body.dataset.key = key;
}

function candidateRow([[seq, utc, gps, masses, snr, rank, far, pAstro, seen], { link, chirp_mass, lag_s }]) {
  return tableRow([utc, chirp_mass, snr, far, pAstro, rank, seen, masses, lateness(lag_s), gps, seq], link);
}

const lateness = (seconds) => (seconds ? duration(seconds) : "");

function duration(seconds) {
  const units = [["years", 31557600], ["days", 86400], ["h", 3600], ["min", 60]];
  const [unit, size] = units.find(([, own]) => seconds >= 2 * own) ?? ["s", 1];
  return `${(seconds / size).toFixed(seconds < 9.95 * size ? 1 : 0)} ${unit}`;
}

let mergers = []; // for each row of the warnings, when it merges by this browser's clock

function showWarnings({ warnings, warning_details }) {
  mergers = warning_details.map(({ ahead_s }) => performance.now() / 1000 + ahead_s);
  const rows = warnings.map(([seq, utc, gps, ifos, masses, snr, news], i) => {
    const { link, retracted, ahead_s, false_alarms, lag_s } = warning_details[i];
    const text = retracted ? "since retracted" : ahead_s === undefined ? news : "";
    return [[utc, text, ifos, masses, snr, false_alarms ?? "", lateness(lag_s), gps, seq], link];
  });
  fillTable("warnings", rows, (row) => tableRow(...row));
  countDown();
}

function countDown() {
  mergers.forEach((time, i) => {
    const ahead = time - performance.now() / 1000;
    if (Number.isNaN(ahead)) return;
    byId("warnings").rows[i].cells[1].textContent =
      ahead > 0 ? `merges in ${ahead.toFixed(1)} s` : `merged ${duration(-ahead)} ago`;
  });
}

const describe = {
  range: ({ range_mpc }) => range_mpc === null ? "unknown" : `${range_mpc.toFixed(1)} Mpc`,
  band: ({ band_hz }) => band_hz ? `${band_hz.map(Math.round).join(" to ")} Hz` : "unknown",
  duty: ({ duty_cycle }) => `${(100 * duty_cycle).toFixed(1)}%`,
};

function showNetwork(status) {
  byId("network").hidden = byId("sites").hidden = false;
  byId("detectors").replaceChildren(...Object.entries(status.detectors).map(([ifo, own], i) => {
    const late = status.network.absent.includes(ifo) ? ", and not waited for" : "";
    const behind = own.data_end_ns ? `${((status.data_end_ns - own.data_end_ns) / 1e9).toFixed(1)} s` : "";
    const row = tableRow([
      ifo, own.state.replace("_", " ") + late, describe.range(own), describe.band(own), describe.duty(own), behind,
    ]);
    row.firstChild.className = `curve${i}`;
    return row;
  }));
  fillList("backgrounds", Object.entries(status.network.background_s).map(
    ([ifos, seconds]) => [`background of ${ifos}`, duration(seconds)]));
  fillTable("candidates", status.candidates.map((cells, i) => [cells, status.candidate_details[i]]), candidateRow);
}

function eventRow(event) {
  const masses = [event.template.mass1, event.template.mass2].map((m) => Number(m.toPrecision(3)));
  const row = tableRow([
    event.utc, event.ifo, event.snr.toFixed(1), event.verdict, event.reason, event.chirp_mass, masses.join(" + "),
    event.reweighted_snr.toFixed(1), event.stats.d_hat_r2_hat.toFixed(2), event.gps, event.seq,
  ], event.link);
  row.cells[3].className = event.verdict;
  return row;
}

function showState(text, className) {
  Object.assign(byId("state"), { textContent: text, className });
  document.title = `${byId("ifo").textContent} ${text} – chirpsieve`;
}

function show(status) {
  byId("ifo").textContent = status.ifo;
  const mood = !status.healthy ? "bad" : status.state === "filtering" ? "good" : "";
  showState(status.ready ? status.state.replace("_", " ") : "preparing", mood);
  byId("alarms").replaceChildren(
    ...Object.entries(status.alarms).map(([name, text]) => element("li", `${name}: ${text}`)));
  fillList("figures", [
    ["data until (UTC)", status.data_end ?? "none yet"],
    ["lag", `${(1000 * status.lag_s).toFixed(0)} ms`],
    ...Object.entries(status.detectors ?? { [status.ifo]: status }).map(([ifo, own]) => [`range of ${ifo}`, describe.range(own)]),
    ["band", describe.band(status)],
    ["duty cycle", describe.duty(status)],
    ["events accepted", status.counters.events_accepted ?? 0],
    ["events vetoed", status.counters.events_vetoed ?? 0],
    ["thresholds", status.thresholds ?? ""],
  ]);
  const ago = (time) => (time - status.trend.at(-1)[0]) / 60;
  plot("asd", Object.values(status.asds), (x) => logAxis(x, [1, 2, 5], String),
    (y) => logAxis(y, [1], (value) => value.toExponential(0)));
  plot("range", Object.values(status.ranges).map((own) => status.trend.map(([time], i) => [ago(time), own[i] ?? null])));
  plot("lag", [status.trend.map(([time, , lag]) => [ago(time), 1000 * lag])]);
  if (status.network) showNetwork(status);
  byId("provisional").hidden = !status.provisional;
  showWarnings(status);
  fillTable("events", status.events, eventRow);
  byId("problem").textContent = status.last_problem ? `Last skipped message: ${status.last_problem}` : "";
  fillTable("counters", status.counts, ({ name, count, text }) =>
    Object.assign(tableRow([count.toLocaleString("en"), text]), { title: name }));
}

async function refresh() {
  try {
    const response = await fetch("status.json", { signal: AbortSignal.timeout(4000) });
    show(await response.json());
  } catch {
    showState("unreachable", "bad");
  }
  setTimeout(refresh, 1000);
}

setInterval(countDown, 100);
refresh();
