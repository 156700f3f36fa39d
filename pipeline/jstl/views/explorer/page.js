"use strict";

const MOST_POINTS = 6000;
const MOST_PANELS = 24;
const PALETTE = ["#CC79A7", "#E69F00", "#56B4E9", "#000000", "#882255", "#999933", "#888888", "#332288", "#44AA99"];
const SYMBOLS = ["circle", "square", "diamond", "cross", "x", "triangle-up", "star"];
const ALL = "all";
const NONE = "none";
const MOST_ROWS = 2000;
const SPREAD = "spread_of_relative_error";
const QUANTILES = ["2.5%", "25%", "75%", "97.5%"];
const GUIDES = { coverage: [0.95], power: [0.05, 0.8], bias: [0], relative_bias: [0], median_relative_bias: [0], [SPREAD]: [0] };

const byId = (id) => document.getElementById(id);
const cube = JSON.parse(byId("cube").textContent);
const words = (name) => name.replaceAll("_", " ");
// plotly.js reads some tags in its labels.
const asText = (value) => String(value).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const rounded = (number) => Number(number.toPrecision(7));

// A dimension has levels, and `place` gives the index of a point's level.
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

// The values that every point on the page shares, in words.
function fixed() {
  const alone = dimensions().filter((d) => d.levels.length === 1 && d.name !== "deaths_before_first_capture");
  const spared = factors.find((f) => f.name === "deaths_before_first_capture")?.levels.every((value) => !value);
  return [...alone.map((d) => `${words(d.name)} ${d.levels[0]}`), ...(spared ? ["no deaths before first capture"] : [])];
}

function chosen(role) {
  return [...dimensions(), scenario].find((d) => d.name === byId(role).value);
}

// The choices that are recorded in the page's address.
function addressed() {
  return new URLSearchParams(location.hash.slice(1));
}

function keepInAddress() {
  const selects = [...document.querySelectorAll("select")].filter((select) => !select.parentElement.hidden);
  history.replaceState(null, "", `#${new URLSearchParams(selects.map((select) => [select.id, select.value]))}`);
}

// Fill a menu, and keep its current choice if possible. On opening, the address makes the choice.
function offer(id, values, preferred = []) {
  const select = byId(id);
  const value = [select.value || addressed().get(id), ...preferred, values[0]].find((v) => values.includes(v));
  select.replaceChildren(...values.map((v) => new Option(v === "p_value" ? "the tests" : words(v), v)));
  select.value = value;
}

function offerChoices() {
  offer("parameter", [...new Set(cube.tables.map((t) => t.parameter))], [cube.opening.parameter]);
  const ofParameter = cube.tables.filter((t) => t.parameter === byId("parameter").value);
  offer("measure", ofParameter.map((t) => t.measure), ["relative_bias", "boundary"]);
  const names = varying().map((d) => d.name);
  offer("across", [...names, "scenario"], [cube.opening.across]);
  offer("colour", [NONE, ...names], ["analysis"]);
  offer("panel", [NONE, ...names], [cube.opening.panel]);
  offer("scale", ["linear", "log"]);
  offer("view", ["plot", "table"]);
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

// On opening, filter each factor that is not plotted to its highest remaining level, and occasion to the first.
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

function openView() {
  for (const select of document.querySelectorAll("select")) {
    select.value = select.id.startsWith("only-") ? ALL : "";
  }
  offerChoices();
  holdTheRest();
  for (const [id, value] of addressed()) {
    const options = id.startsWith("only-") ? [...(byId(id)?.options ?? [])] : [];
    if (options.some((option) => option.value === value)) byId(id).value = value;
  }
  draw();
}

async function unpacked(packed) {
  const bytes = Uint8Array.from(atob(packed.numbers), (character) => character.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Float32Array(await new Response(stream).arrayBuffer());
}

// The numbers are the values, then the Monte Carlo SEs, then the counts, and then any quantiles.
function points(numbers) {
  const [analyses, occasions] = others.map((d) => (table().dims.includes(d.name) ? d.levels.length : 1));
  const size = cube.scenarios.length * analyses * occasions;
  const held = filters();
  const kept = [];
  for (let i = 0; i < size; i++) {
    const point = {
      scenario: Math.floor(i / (analyses * occasions)),
      analysis: Math.floor(i / occasions) % analyses,
      occasion: i % occasions,
    };
    if (Number.isFinite(numbers[i]) && held.every(([d, value]) => d.place(point) === Number(value))) {
      const quantiles = table().measure === SPREAD ? QUANTILES.map((_, q) => rounded(numbers[(3 + q) * size + i])) : [];
      kept.push({ ...point, quantiles, value: rounded(numbers[i]), mcse: rounded(numbers[size + i]), n: numbers[2 * size + i] });
    }
  }
  return kept;
}

function grouped(items, key) {
  const groups = new Map();
  for (const item of items) {
    const name = key(item);
    if (!groups.has(name)) groups.set(name, []);
    groups.get(name).push(item);
  }
  return groups;
}

function byLevel(items, dimension) {
  return [...grouped(items, (point) => dimension?.place(point) ?? 0)].sort(([a], [b]) => a - b);
}

function hoverText(point) {
  const error = Number.isFinite(point.mcse) ? ` (Monte Carlo SE ${Number(point.mcse.toPrecision(2))})` : "";
  const place = [scenario, ...varying()].map((d) => `${words(d.name)} ${asText(level(d, point))}`);
  const source = point.n ? `from ${point.n} fits` : "in large samples";
  return [`<b>${Number(point.value.toPrecision(5))}</b>${error}`, source, ...place].join("<br>");
}

// One colour in one panel. A line joins the points that differ only along the axis.
function trace(members, colour, panel) {
  const across = chosen("across");
  const by = chosen("colour");
  const numeric = typeof across.levels[0] === "number";
  const position = (point) => (numeric ? level(across, point) : asText(level(across, point)));
  const rest = varying().filter((d) => d !== across);
  const lines = grouped(members, (point) => rest.map((d) => d.place(point)).join());
  const path = [...lines.values()].flatMap((line) => [...line.sort((a, b) => across.place(a) - across.place(b)), null]);
  const each = (take) => path.map((point) => point && take(point));
  const name = by ? by.levels[colour] : "";
  const usual = by?.name === "analysis" ? Object.keys(cube.colours) : [];
  const number = by ? by.levels.filter((value) => !usual.includes(value)).indexOf(name) : 3;
  const ink = usual.includes(name) ? cube.colours[name] : PALETTE[number % PALETTE.length];
  const placed = {
    name: asText(name),
    legendgroup: String(colour),
    legendrank: colour,
    offsetgroup: String(colour),
    xaxis: `x${panel + 1}`,
    yaxis: `y${panel + 1}`,
  };
  if (table().measure === SPREAD) {
    const [lowerfence, q1, q3, upperfence] = QUANTILES.map((_, q) => members.map((point) => point.quantiles[q]));
    const median = members.map((point) => point.value);
    return { ...placed, type: "box", x: members.map(position), lowerfence, q1, median, q3, upperfence, line: { color: ink, width: 1.3 } };
  }
  return {
    ...placed,
    x: each(position),
    y: each((point) => point.value),
    error_y: { array: each((point) => 2 * point.mcse || 0), thickness: 1, width: 0, color: ink },
    text: each(hoverText),
    hoverinfo: "text",
    mode: numeric && across !== scenario ? "lines+markers" : "markers",
    marker: { color: ink, size: 8, symbol: SYMBOLS[colour % SYMBOLS.length] },
    line: { color: ink, width: 1.3 },
  };
}

// The height that is left in the window. On a phone the controls come first, so the page scrolls.
function roomBelow(id) {
  const top = byId(id).getBoundingClientRect().top + scrollY;
  return Math.max(380, Math.floor(innerHeight - top - 16));
}

function layoutFor(panels) {
  const across = chosen("across");
  const by = chosen("panel");
  const columns = Math.max(1, Math.min(panels.length, 3, Math.floor(byId("plot").clientWidth / 290)));
  const rows = Math.max(1, Math.ceil(panels.length / columns));
  const layout = {
    height: Math.max(120 + rows * 200, roomBelow("plot")),
    scattermode: "group", // the colours stand side by side
    scattergap: typeof across.levels[0] === "number" && across !== scenario ? 0.8 : 0.4,
    boxmode: "group",
    shapes: [],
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
    if (across === scenario && cube.labels) {
      const ticktext = cube.labels.map((label, s) => asText(`${cube.scenarios[s]}: ${label.slice(0, 32)}`.replace(/: $/, "")));
      Object.assign(layout[`xaxis${axis}`], { tickvals: cube.scenarios, ticktext, tickangle: -40, ticklabeloverflow: "allow" });
    }
    for (const height of byId("scale").value === "linear" ? (GUIDES[table().measure] ?? []) : []) {
      const span = { xref: `x${axis} domain`, yref: `y${axis}`, x0: 0, x1: 1, y0: height, y1: height };
      layout.shapes.push({ type: "line", line: { color: "#444", width: 1, dash: "dash" }, layer: "below", ...span });
    }
    layout[`yaxis${axis}`] = {
      title: { text: i % columns ? "" : asText(table().measure === "power" ? "power" : `${words(table().measure)}: ${words(table().parameter)}`) },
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
  if (!shown.length) return "No result matches all the filters.";
  if (shown.length > MOST_POINTS || panels.length > MOST_PANELS) {
    return `This view has ${shown.length.toLocaleString()} points in ${panels.length} panel(s), which is too many to draw. Set a filter, or save the data.`;
  }
  const hidden = byId("scale").value === "log" ? shown.filter((point) => point.value <= 0).length : 0;
  return `${shown.length.toLocaleString()} points. ${fitsBehind()}${hidden ? ` The log scale leaves out ${hidden} that are not above 0.` : ""}`;
}

function fitsBehind() {
  const analysis = dimensions().find((d) => d.name === "analysis");
  const counts = byLevel(shown, analysis).map(([place, members]) => {
    const [least, most] = [Math.min, Math.max].map((extreme) => members.reduce((n, point) => extreme(n, point.n), members[0].n));
    return `${analysis ? `${analysis.levels[place]} ` : ""}${least}${most > least ? `–${most}` : ""}`;
  });
  return shown.some((point) => point.n) ? `Fits per point: ${counts.join(", ")}.` : "";
}

// The header, and then a row for each point.
function asRows(columns) {
  const { parameter, measure } = table();
  const header = [...columns.map((d) => d.name), "parameter", "measure", "value", "mcse", "n", ...(measure === SPREAD ? QUANTILES : [])];
  return [header, ...shown.map((point) => [...columns.map((d) => level(d, point)), parameter, measure, point.value, point.mcse, point.n, ...point.quantiles])];
}

function fillTable() {
  const columns = [scenario, ...varying()];
  // The controls already say which parameter and measure these are.
  const [header, ...rows] = asRows(columns).map((row) => row.filter((_, i) => i < columns.length || i > columns.length + 1));
  const element = document.createElement("table");
  element.createTHead().insertRow().append(...header.map((name) => Object.assign(document.createElement("th"), { textContent: words(name) })));
  const body = element.createTBody();
  for (const row of rows.slice(0, MOST_ROWS)) {
    const line = body.insertRow();
    for (const cell of row) {
      line.insertCell().textContent = typeof cell !== "number" || Number.isInteger(cell) ? cell : Number.isNaN(cell) ? "" : Number(cell.toPrecision(4));
    }
  }
  if (rows.length > MOST_ROWS) element.createCaption().textContent = `The first ${MOST_ROWS} rows are shown. Save the data to get every row.`;
  byId("table").replaceChildren(element);
  byId("table").style.maxHeight = `${roomBelow("table") - 16}px`;
}

async function draw() {
  const drawing = ++drawings;
  byId("plot").ariaBusy = "true";
  const numbers = await unpacked(table());
  if (drawing !== drawings) return;
  shown = points(numbers);
  const panels = byLevel(shown, chosen("panel"));
  const drawn = shown.length > MOST_POINTS || panels.length > MOST_PANELS ? [] : panels;
  const traces = drawn.flatMap(([, members], i) => byLevel(members, chosen("colour")).map(([colour, some]) => trace(some, colour, i)));
  for (const [first, ...later] of grouped(traces, (series) => series.legendgroup).values()) {
    first.showlegend = Boolean(chosen("colour"));
    later.forEach((series) => (series.showlegend = false));
  }
  byId("note").textContent = remarks(panels);
  byId("fixed").textContent = fixed().length ? `All scenarios have ${fixed().join(", ")}.` : "";
  const asTable = byId("view").value === "table";
  byId("plot").hidden = byId("save-png").disabled = byId("save-svg").disabled = asTable;
  byId("table").hidden = !asTable;
  if (asTable) fillTable();
  else await Plotly.react("plot", traces, layoutFor(drawn), { displayModeBar: false });
  if (drawing === drawings) byId("plot").ariaBusy = "false";
}

// Quote text so that no spreadsheet will run it as a formula.
function csvCell(value) {
  if (typeof value !== "string") return Number.isNaN(value) ? "" : String(value);
  return `"${value.replace(/(^|[;|\t\r\n])(?=[\s"]*[=+@-])/g, "$1'").replaceAll('"', '""')}"`;
}

function saveData() {
  const text = asRows([scenario, ...dimensions()]).map((row) => `${row.map(csvCell).join()}\n`).join("");
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: `${table().measure}.csv` }).click();
}

// A saved figure is seen without the page, so its caption lists the filters.
function saveFigure(format) {
  const { clientWidth: width, clientHeight: height, data, layout } = byId("plot");
  const held = filters().map(([d, place]) => `${words(d.name)} ${asText(d.levels[place])}`);
  const title = { text: `${held.join(", ")}<br>${asText(fixed().join(", "))}<br>${asText(fitsBehind())}`, font: { size: 12 }, y: 0, yanchor: "bottom", pad: { b: 40 } };
  const figure = { data, layout: { ...layout, title, margin: { ...layout.margin, b: 115 } } };
  Plotly.downloadImage(figure, { format, width, height, scale: format === "png" ? 2 : 1, filename: table().measure });
}

makeFilters();
openView();
addEventListener("hashchange", openView);
document.addEventListener("change", ({ target }) => {
  // A factor that is chosen for the plot loses its filter.
  if (["across", "colour", "panel"].includes(target.id) && byId(`only-${target.value}`)) {
    byId(`only-${target.value}`).value = ALL;
  }
  offerChoices();
  keepInAddress();
  draw();
});
let width = innerWidth;
addEventListener("resize", () => {
  if (innerWidth !== width) draw().then(() => byId("plot").hidden || Plotly.Plots.resize("plot"));
  width = innerWidth;
});
byId("save-csv").onclick = saveData;
byId("save-png").onclick = () => saveFigure("png");
byId("save-svg").onclick = () => saveFigure("svg");
