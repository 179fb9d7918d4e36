"use strict";

// The LMP breakdown mirrors explanation/price_breakdown.py, and a browser test checks that the two agree.
// Names are inserted only as text nodes, never as HTML.
const ROUNDING = 1e-5;
const MAX_SUGGESTIONS = 200;

const dataAfter = (node) => JSON.parse(node.nextElementSibling.textContent);
const fillTemplate = (template, values) => template.replace(/{(\w+)}/g, (_, key) => values[key]);

function fixed(number, digits) {
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits, roundingMode: "halfEven" };
  return number.toLocaleString("en-US", options).replace(/^-(?=[0.]+$)/, "");
}

function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

function shiftFactors(data, row) {
  if (typeof data.factors[row] === "string") {
    const bytes = Uint8Array.from(atob(data.factors[row]), (letter) => letter.charCodeAt(0));
    data.factors[row] = new (bytes.length > 4 * data.buses.length ? Float64Array : Float32Array)(bytes.buffer);
  }
  return data.factors[row];
}

function congestionRow(data, limit, bus, source) {
  const at = (place) => (place === null ? 0 : shiftFactors(data, limit.factors)[place] + limit.offset);
  const [here, there] = [at(bus), at(source.bus)];
  const values = { ...limit.fields, here: fixed(here, 4), there: fixed(there, 4), source: source.name };
  return [limit.shadow_price * (there - here), fillTemplate(data.texts.limit, values), limit.cited];
}

function breakdownRows(data, interval, bus) {
  const source = interval.sources[interval.source_of[bus]];
  const limits = interval.islands[source.island].limits;
  const all = limits.map((limit) => congestionRow(data, limit, bus, source));
  const negligible = all.filter(([amount]) => Math.abs(amount) < 0.005);
  const mergedText = fillTemplate(data.texts.negligible, { count: negligible.length });
  const summed = [negligible.reduce((sum, [amount]) => sum + amount, 0), mergedText, ""];
  const network = negligible.length > data.max_negligible ? [...all.filter((row) => !negligible.includes(row)), summed] : all;
  const loss = interval.loss ? interval.loss[bus] - (source.bus === null ? 0 : interval.loss[source.bus]) : 0;
  if (Math.abs(loss) > ROUNDING) network.push([loss, fillTemplate(data.texts.losses, { source: source.name }), data.cited.losses]);
  const rows = [...source.rows, ...network.sort(([one], [other]) => Math.abs(other) - Math.abs(one))];
  const changes = interval.changes
    .map(({ row, amounts }) => [amounts[bus], row[1], row[2]])
    .filter(([amount]) => Math.abs(amount) > ROUNDING);
  const rest = [...rows, ...changes].reduce((left, [amount]) => left - amount, interval.lmp[bus]);
  // A large page stores shift factors as float32, with seven significant digits.
  const noise = limits.reduce((sum, limit) => sum + 3e-7 * limit.shadow_price, ROUNDING);
  if (Math.abs(rest) > noise) rows.push([rest, data.texts.other, data.cited.network]);
  return [...rows, ...changes];
}

function explanation(data, bus, position) {
  const interval = data.intervals[position];
  const title = `The price at ${data.buses[bus]} in ${data.when[position]}`;
  if (!interval) {
    const command = `mkt explain RESULT --bus ${JSON.stringify(data.buses[bus])} --interval ${position + 1}`;
    const why = "To stay small, this page omits this interval's breakdown. To see it, run: ";
    return [element("h3", "", title), element("p", "", why, element("code", "", command))];
  }
  if (interval.lmp[bus] === null) return [element("h3", "", title), element("p", "", data.texts.blank)];
  const price = fixed(interval.lmp[bus], 2);
  const row = (amount, ...cell) => element("tr", "", element("td", "number", amount), element("td", "", ...cell));
  const rows = breakdownRows(data, interval, bus).map(([amount, text, cited]) =>
    row(fixed(amount, 2), element("div", "text", text), element("div", "note", cited)),
  );
  const island = interval.islands[interval.sources[interval.source_of[bus]].island];
  const notes = [...island.notes, interval.ranges[bus], ...interval.notes].filter(Boolean);
  return [
    element("h3", "", `${title} is ${price} per MWh`),
    element("table", "", element("tbody", "", ...rows), element("tfoot", "", row(price, "The published price"))),
    ...notes.map((note) => element("p", "", note)),
  ];
}

// Returns a function that selects a bus, an interval or both.
function openExplorer(node) {
  const data = dataAfter(node);
  const [bus, buses, interval, shown] = ["bus", "buses", "interval", "explanation"].map((id) => document.getElementById(id));
  data.when.forEach((when, at) => interval.add(new Option(when.replace("interval ", ""), at)));

  function show() {
    const typed = bus.value.trim();
    const at = data.buses.indexOf(typed);
    const like = data.buses.filter((name) => at >= 0 || name.toLowerCase().includes(typed.toLowerCase()));
    buses.replaceChildren(...like.slice(0, MAX_SUGGESTIONS).map((name) => new Option(name, name)));
    const hint = `There is no bus of this name.${like.length ? ` Similar names: ${like.slice(0, 5).join(", ")}.` : ""}`;
    shown.replaceChildren(...(at < 0 ? [element("p", "", hint)] : explanation(data, at, Number(interval.value))));
  }

  function choose(choice) {
    if (choice.bus !== undefined) bus.value = data.buses[choice.bus];
    if (choice.interval !== undefined) interval.value = Math.min(choice.interval, data.when.length - 1);
    show();
  }

  // A browser suggests only the names that contain the typed text, so the field is cleared on focus.
  let before;
  bus.addEventListener("focus", () => ([before, bus.placeholder, bus.value] = [bus.value, bus.value, ""]));
  bus.addEventListener("blur", () => bus.value || ((bus.value = before), show()));
  bus.addEventListener("input", show);
  interval.addEventListener("change", show);
  choose(data.first);
  return choose;
}

// The meta of an LMP trace maps a clicked point to its bus and interval.
function choiceAt({ data: { meta }, pointIndex }) {
  if (!meta) return null;
  if (meta.rows) return { bus: meta.rows[pointIndex[0]], interval: pointIndex[1] };
  return meta.points ? { bus: meta.points[pointIndex], interval: meta.interval } : { bus: meta.bus, interval: pointIndex };
}

async function main() {
  const explorer = document.getElementById("explorer");
  const choose = explorer && openExplorer(explorer);
  const config = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]] };
  for (const node of document.querySelectorAll(".chart")) {
    await Plotly.newPlot(node, { ...dataAfter(node), config });
    node.on("plotly_click", ({ points }) => {
      const choice = choose && choiceAt(points[0]);
      if (!choice) return;
      choose(choice);
      explorer.scrollIntoView({ block: "center", behavior: "smooth" });
    });
    // Lets the browser show each chart as it is ready.
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.ready = "true";
}

main();
