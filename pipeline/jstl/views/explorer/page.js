"use strict";

const MOST_POINTS = 6000;
const MOST_PANELS = 24;
const PALETTE = ["#CC79A7", "#E69F00", "#56B4E9", "#000000", "#882255", "#999933", "#888888", "#332288", "#44AA99"];
const SYMBOLS = ["circle", "square", "diamond", "cross", "x", "triangle-up", "star"];
const ALL = "all";
const NONE = "none";

const byId = (id) => document.getElementById(id);
const cube = JSON.parse(byId("cube").textContent);
const words = (name) => name.replaceAll("_", " ");
// plotly.js reads some tags in its labels.
const asText = (value) => String(value).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const rounded = (number) => Number(number.toPrecision(7));

// A dimension has levels, and says which of them a point has.
const factors = cube.factors.map((f) => ({ name: f.name, levels: f.levels, place: (point) => f.of[point.scenario] }));
const others = [
  { name: "analysis", levels: cube.analyses, place: (point) => point.analysis },
  { name: "occasion", levels: cube.occasions, place: (point) => point.occasion },
];
const scenario = { name: "scenario", levels: cube.scenarios, place: (point) => point.scenario };
const level = (dimension, point) => dimension.levels[dimension.place(point)];

let shown = [];
let drawings = 0;

function table() {
  return cube.tables.find((t) => t.parameter === byId("parameter").value && t.measure === byId("measure").value);
}

function dimensions() {
  return [...factors, ...others.filter((d) => table().dims.includes(d.name))];
}

function varying() {
  return dimensions().filter((d) => d.levels.length > 1);
}

function filters() {
  return varying().map((d) => [d, byId(`only-${d.name}`).value]).filter(([, place]) => place !== ALL);
}

// What every point on the page shares.
function fixed() {
  const alone = dimensions().filter((d) => d.levels.length === 1 && d.name !== "deaths_before_first_capture");
  const spared = factors.find((f) => f.name === "deaths_before_first_capture")?.levels.every((value) => !value);
  return [...alone.map((d) => `${words(d.name)} ${d.levels[0]}`), ...(spared ? ["no deaths before first capture"] : [])];
}

function chosen(role) {
  return [...dimensions(), scenario].find((d) => d.name === byId(role).value);
}

// The first of `preferred` that is on offer is chosen, unless the present choice still is.
function offer(id, values, preferred = []) {
  const select = byId(id);
  const value = [select.value, ...preferred, values[0]].find((v) => values.includes(v));
  select.replaceChildren(...values.map((v) => new Option(words(v), v)));
  select.value = value;
}

function offerChoices() {
  offer("parameter", [...new Set(cube.tables.map((t) => t.parameter))], ["superpopulation"]);
  const own = cube.tables.filter((t) => t.parameter === byId("parameter").value);
  offer("measure", own.map((t) => t.measure), ["relative_bias", "boundary"]);
  const names = varying().map((d) => d.name);
  offer("across", [...names, "scenario"], cube.general ? ["scenario"] : ["retention"]);
  offer("colour", [NONE, ...names], ["analysis"]);
  offer("panel", [NONE, ...names], cube.general || byId("across").value === "capture" ? [] : ["capture"]);
  offer("scale", ["linear", "log"]);
  for (const dimension of others.concat(factors)) {
    byId(`only-${dimension.name}`).parentElement.hidden = !names.includes(dimension.name);
  }
}

function makeFilters() {
  for (const dimension of factors.concat(others)) {
    const select = Object.assign(document.createElement("select"), { id: `only-${dimension.name}` });
    select.append(new Option(ALL), ...dimension.levels.map((value, i) => new Option(value, i)));
    const label = document.createElement("label");
    label.append(words(dimension.name), select);
    byId("filters").append(label);
  }
}

// At first, a factor that is not drawn is held at the highest level that is left, and time at the start.
function holdTheRest() {
  const drawn = ["across", "colour", "panel"].map((role) => byId(role).value);
  let left = cube.scenarios.map((_, i) => ({ scenario: i }));
  for (const factor of drawn.includes("scenario") ? [] : factors.filter((f) => !drawn.includes(f.name))) {
    const highest = left.reduce((most, point) => Math.max(most, factor.place(point)), 0);
    left = left.filter((point) => factor.place(point) === highest);
    byId(`only-${factor.name}`).value = highest;
  }
  byId("only-occasion").value = 0;
}

async function unpacked(own) {
  const bytes = Uint8Array.from(atob(own.numbers), (character) => character.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Float32Array(await new Response(stream).arrayBuffer());
}

// The numbers are the values, then the Monte Carlo SEs, then the counts.
function points(numbers) {
  const [analyses, occasions] = others.map((d) => (table().dims.includes(d.name) ? d.levels.length : 1));
  const size = numbers.length / 3;
  const held = filters();
  const found = [];
  for (let i = 0; i < size; i++) {
    const point = {
      scenario: Math.floor(i / (analyses * occasions)),
      analysis: Math.floor(i / occasions) % analyses,
      occasion: i % occasions,
    };
    if (Number.isFinite(numbers[i]) && held.every(([d, value]) => d.place(point) === Number(value))) {
      found.push({ ...point, value: rounded(numbers[i]), mcse: rounded(numbers[size + i]), n: numbers[2 * size + i] });
    }
  }
  return found;
}

function grouped(items, key) {
  const groups = new Map();
  for (const item of items) {
    const own = key(item);
    if (!groups.has(own)) groups.set(own, []);
    groups.get(own).push(item);
  }
  return groups;
}

function byLevel(items, dimension) {
  return [...grouped(items, (point) => dimension?.place(point) ?? 0)].sort(([a], [b]) => a - b);
}

function hoverText(point) {
  const error = Number.isFinite(point.mcse) ? ` (Monte Carlo SE ${Number(point.mcse.toPrecision(2))})` : "";
  const place = [scenario, ...varying()].map((d) => `${words(d.name)} ${asText(level(d, point))}`);
  const source = point.n ? `from ${point.n} replicates` : "in large samples";
  return [`<b>${Number(point.value.toPrecision(5))}</b>${error}`, source, ...place].join("<br>");
}

// One colour in one panel. A line joins the points that differ only along the axis.
function trace(own, colour, panel) {
  const across = chosen("across");
  const by = chosen("colour");
  const numeric = typeof across.levels[0] === "number";
  const rest = varying().filter((d) => d !== across);
  const lines = grouped(own, (point) => rest.map((d) => d.place(point)).join());
  const path = [...lines.values()].flatMap((line) => [...line.sort((a, b) => across.place(a) - across.place(b)), null]);
  const each = (take) => path.map((point) => point && take(point));
  const name = by ? by.levels[colour] : "";
  const usual = by?.name === "analysis" ? Object.keys(cube.colours) : [];
  const number = by ? by.levels.filter((value) => !usual.includes(value)).indexOf(name) : 3;
  const ink = usual.includes(name) ? cube.colours[name] : PALETTE[number % PALETTE.length];
  return {
    name: asText(name),
    legendgroup: String(colour),
    legendrank: colour,
    x: each((point) => (numeric ? level(across, point) : asText(level(across, point)))),
    y: each((point) => point.value),
    error_y: { array: each((point) => 2 * point.mcse || 0), thickness: 1, width: 0, color: ink },
    text: each(hoverText),
    hoverinfo: "text",
    mode: numeric && across !== scenario ? "lines+markers" : "markers",
    marker: { color: ink, symbol: SYMBOLS[colour % SYMBOLS.length] },
    line: { color: ink, width: 1.3 },
    xaxis: `x${panel + 1}`,
    yaxis: `y${panel + 1}`,
  };
}

function layoutFor(panels) {
  const across = chosen("across");
  const by = chosen("panel");
  const columns = Math.max(1, Math.min(panels.length, 3, Math.floor(byId("plot").clientWidth / 290)));
  const rows = Math.max(1, Math.ceil(panels.length / columns));
  const layout = {
    height: 120 + rows * (panels.length > 1 ? 270 : 340),
    margin: { l: 60, r: 10, t: 55, b: 50 },
    grid: { rows, columns, pattern: "independent", xgap: 0.12, ygap: 0.35 },
    legend: { orientation: "h", yref: "container", y: 1, yanchor: "top", title: { text: words(byId("colour").value) } },
    hovermode: "closest",
    hoverlabel: { align: "left" },
    annotations: [],
  };
  panels.forEach(([place], i) => {
    const axis = i ? i + 1 : "";
    const type = typeof across.levels[0] === "number" && across.name !== "superpopulation" ? "linear" : "category";
    layout[`xaxis${axis}`] = {
      title: { text: words(across.name), standoff: 6 },
      type,
      categoryorder: "array",
      categoryarray: across.levels.map(asText),
      automargin: true,
      zeroline: false,
    };
    layout[`yaxis${axis}`] = {
      title: { text: i % columns ? "" : `${words(table().measure)}: ${words(table().parameter)}` },
      type: byId("scale").value,
      matches: i ? "y" : undefined,
      automargin: true,
    };
    if (by) {
      const text = `${words(by.name)} ${asText(by.levels[place])}`;
      const above = { xref: `x${axis} domain`, yref: `y${axis} domain`, x: 0.5, y: 1, yanchor: "bottom" };
      layout.annotations.push({ text, showarrow: false, ...above });
    }
  });
  return layout;
}

function remarks(panels) {
  if (!shown.length) return "No result has all these values together.";
  if (shown.length > MOST_POINTS || panels.length > MOST_PANELS) {
    return `That is ${shown.length.toLocaleString()} points in ${panels.length} panel(s), too many to draw. Set a filter, or save the data.`;
  }
  const hidden = byId("scale").value === "log" ? shown.filter((point) => point.value <= 0).length : 0;
  return `${shown.length.toLocaleString()} points.${hidden ? ` The log scale leaves out ${hidden} that are not above 0.` : ""}`;
}

async function draw() {
  const drawing = ++drawings;
  byId("plot").ariaBusy = "true";
  const numbers = await unpacked(table());
  if (drawing !== drawings) return;
  shown = points(numbers);
  const panels = byLevel(shown, chosen("panel"));
  const drawn = shown.length > MOST_POINTS || panels.length > MOST_PANELS ? [] : panels;
  const traces = drawn.flatMap(([, own], i) => byLevel(own, chosen("colour")).map(([colour, some]) => trace(some, colour, i)));
  for (const [first, ...later] of grouped(traces, (own) => own.legendgroup).values()) {
    first.showlegend = Boolean(chosen("colour"));
    later.forEach((own) => (own.showlegend = false));
  }
  byId("note").textContent = remarks(panels);
  byId("fixed").textContent = fixed().length ? `All have ${fixed().join(", ")}.` : "";
  await Plotly.react("plot", traces, layoutFor(drawn), { displayModeBar: false });
  if (drawing === drawings) byId("plot").ariaBusy = "false";
}

// No spreadsheet will run the text as a formula.
function csvCell(value) {
  if (typeof value !== "string") return Number.isNaN(value) ? "" : String(value);
  return `"${value.replace(/(^|[;|\t\r\n])(?=[\s"]*[=+@-])/g, "$1'").replaceAll('"', '""')}"`;
}

function saveData() {
  const columns = [scenario, ...dimensions()];
  const header = [...columns.map((d) => d.name), "parameter", "measure", "value", "mcse", "n"];
  const { parameter, measure } = table();
  const rows = shown.map((point) => [...columns.map((d) => level(d, point)), parameter, measure, point.value, point.mcse, point.n]);
  const text = [header, ...rows].map((row) => `${row.map(csvCell).join()}\n`).join("");
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: `${measure}.csv` }).click();
}

// Away from the page, a figure must say what was held.
function saveFigure(format) {
  const { clientWidth: width, clientHeight: height, data, layout } = byId("plot");
  const held = filters().map(([d, place]) => `${words(d.name)} ${asText(d.levels[place])}`);
  const title = { text: `${held.join(", ")}<br>${asText(fixed().join(", "))}`, font: { size: 12 }, y: 0, yanchor: "bottom", pad: { b: 24 } };
  const figure = { data, layout: { ...layout, title, margin: { ...layout.margin, b: 95 } } };
  Plotly.downloadImage(figure, { format, width, height, scale: format === "png" ? 2 : 1, filename: table().measure });
}

makeFilters();
offerChoices();
holdTheRest();
draw();
document.addEventListener("change", ({ target }) => {
  // What is drawn is no longer held at one level.
  if (["across", "colour", "panel"].includes(target.id) && byId(`only-${target.value}`)) {
    byId(`only-${target.value}`).value = ALL;
  }
  offerChoices();
  draw();
});
let width = innerWidth;
addEventListener("resize", () => {
  if (innerWidth !== width) draw().then(() => Plotly.Plots.resize("plot"));
  width = innerWidth;
});
byId("save-csv").onclick = saveData;
byId("save-png").onclick = () => saveFigure("png");
byId("save-svg").onclick = () => saveFigure("svg");
