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

function tableRow(cells) {
  const row = element("tr", "");
  row.append(...cells.map((cell) => element("td", cell)));
  return row;
}

const describe = {
  range: ({ range_mpc }) => range_mpc === null ? "unknown" : `${range_mpc.toFixed(1)} Mpc`,
  band: ({ band_hz }) => band_hz ? `${band_hz.map(Math.round).join(" to ")} Hz` : "unknown",
  duty: ({ duty_cycle }) => `${(100 * duty_cycle).toFixed(1)}%`,
};

function showNetwork(status) {
  byId("network").hidden = false;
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
    ([ifos, seconds]) => [`background of ${ifos}`, `${Number((seconds / 86400).toPrecision(3))} days`]));
  byId("candidates").replaceChildren(...status.candidates.map(tableRow));
}

function eventRow(event) {
  const masses = [event.template.mass1, event.template.mass2].map((m) => Number(m.toPrecision(3)));
  const row = tableRow([
    event.seq, event.utc, event.gps, event.ifo, masses.join(" + "), event.snr.toFixed(1),
    event.reweighted_snr.toFixed(1), event.stats.d_hat_r2_hat.toFixed(2),
  ]);
  row.append(element("td", event.verdict, event.verdict), element("td", event.reason));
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
    ["range", describe.range(status)],
    ["band", describe.band(status)],
    ["duty cycle", describe.duty(status)],
    ["accepted", status.counters.events_accepted ?? 0],
    ["vetoed", status.counters.events_vetoed ?? 0],
    ["thresholds", status.thresholds ?? ""],
  ]);
  const ago = (time) => (time - status.trend.at(-1)[0]) / 60;
  plot("asd", Object.values(status.asds), (x) => logAxis(x, [1, 2, 5], String),
    (y) => logAxis(y, [1], (value) => value.toExponential(0)));
  plot("range", [status.trend.map(([time, range]) => [ago(time), range])]);
  plot("lag", [status.trend.map(([time, , lag]) => [ago(time), 1000 * lag])]);
  if (status.network) showNetwork(status);
  byId("provisional").hidden = !status.provisional;
  byId("warnings").replaceChildren(...status.warnings.map(tableRow));
  byId("events").replaceChildren(...status.events.map(eventRow));
  byId("problem").textContent = status.last_problem ? `Last skipped message: ${status.last_problem}` : "";
  fillList("counters", Object.entries(status.counters).sort());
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

refresh();
