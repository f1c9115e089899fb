// The map, the table and the explanation of the chosen cell. A cell is its place in the lists from explorer.py.
// Users' text reaches the page only as text nodes, and Plotly only through `asPlotlyText`.
"use strict";

const ROWS_PER_PAGE = 10;
// The map zooms to the chosen cell's neighbours, and to at least this many cells.
const CELLS_IN_VIEW = 30;
// Drawing thousands of points at each key would hold up typing.
const TYPING_PAUSE_MS = 200;
const FRAME_MS = 30;
const LARGEST_POINT = 14;
// ColorBrewer's RdBu, with a middle that shows on white.
const LOSS_TO_GAIN = [[0, "#b2182b"], [0.25, "#ef8a62"], [0.5, "#e4e4e4"], [0.75, "#67a9cf"], [1, "#2166ac"]];

const byId = (id) => document.getElementById(id);
const counted = (count) => count.toLocaleString("en");
// Plotly reads tags and entities in its labels.
const asPlotlyText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

async function unpacked(base64) {
  const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
}

class CellMap {
  constructor(data, choose) {
    Object.assign(this, { data, choose, plot: byId("map"), marks: [], around: [], nextView: {}, listening: false });
    const { x, y, note } = data.places;
    this.isPlaced = (cell) => x[cell] !== null && y[cell] !== null;
    this.placed = [...data.ids.keys()].filter(this.isPlaced);
    byId("map-note").prepend(note + " ");
    byId("colouring").append(...data.colourings.map(({ title }, at) => new Option(title, at)));
    byId("colouring").onchange = () => this.draw();
    byId("whole-map").onclick = () => Plotly.relayout(this.plot, { "xaxis.autorange": true, "yaxis.autorange": true });
  }

  // The cells that do not match are grey, unless they are the chosen one's neighbours. So are those without a value.
  async draw() {
    const { matching, nextView: view } = this;
    this.nextView = {};
    const { ids, places, colourings } = this.data;
    const { title, values, reach } = colourings[byId("colouring").value];
    const matches = new Set([...matching, ...this.around]);
    const isColoured = (cell) => matches.has(cell) && values[cell] !== null;
    const coloured = this.placed.filter(isColoured);
    const known = values.filter((value) => value !== null).sort((a, b) => a - b);
    const size = this.pointSize(view);
    const points = (cells, marker) => ({
      x: cells.map((cell) => places.x[cell]),
      y: cells.map((cell) => places.y[cell]),
      text: cells.map((cell) => `${asPlotlyText(ids[cell])}<br>${title}: ${values[cell] ?? "none"}`),
      customdata: cells,
      mode: "markers",
      hoverinfo: "text",
      marker,
    });
    const traces = [
      points(this.placed.filter((cell) => !isColoured(cell)), { color: "#dde1e5", size: 0.8 * size }),
      points(coloured, {
        color: coloured.map((cell) => values[cell]),
        colorscale: reach ? LOSS_TO_GAIN : "Viridis",
        cmin: reach ? -reach : known[0],
        cmax: reach ?? known.at(-1),
        colorbar: { title: { text: title, side: "right" }, thickness: 12, outlinewidth: 0 },
        size: coloured.length < 100 ? LARGEST_POINT : size,
        line: { color: "#55606b", width: size < 6 ? 0 : 0.6 },
      }),
    ];
    const axis = (name, text) => {
      const { range, autorange } = view[name] ?? this.plot.layout?.[name] ?? {};
      return { title: { text }, ...(autorange === false && { range, autorange }) };
    };
    const layout = {
      xaxis: axis("xaxis", places.titles[0]),
      yaxis: { ...axis("yaxis", places.titles[1]), ...(places.to_scale && { scaleanchor: "x" }) },
      annotations: this.marks,
      showlegend: false,
      hovermode: "closest",
      dragmode: "pan",
    };
    await drawChart(this.plot, traces, layout, { scrollZoom: true });
    this.drawnSize = size;
    if (this.listening) return;
    this.listening = true;
    this.plot.on("plotly_click", ({ points }) => this.choose(points[0].customdata, false));
    this.plot.on("plotly_relayout", () => {
      if (this.pointSize({}) !== this.drawnSize) this.draw();
    });
  }

  // Points grow as fewer are in view.
  pointSize(view) {
    const isWithin = (name, at) => {
      const { range, autorange } = view[name] ?? this.plot.layout?.[name] ?? {};
      return autorange !== false || (range[0] <= at && at <= range[1]);
    };
    const { x, y } = this.data.places;
    const count = this.placed.filter((cell) => isWithin("xaxis", x[cell]) && isWithin("yaxis", y[cell])).length;
    return count > 3000 ? 4 : count > 400 ? 7 : count > 100 ? 11 : LARGEST_POINT;
  }

  // Arrows run from the cell that disturbs to the one that is disturbed.
  mark(cell, bringIntoView) {
    const { x, y } = this.data.places;
    this.marks = [];
    const around = (this.around = [cell]);
    if (!this.isPlaced(cell)) return;
    for (const { name, lists } of this.data.neighbours) {
      const arrowcolor = getComputedStyle(this.plot).getPropertyValue(`--${name}`).trim();
      for (const [other] of lists[cell].filter(([other]) => this.isPlaced(other))) {
        const [from, to] = name === "disturbs" ? [cell, other] : [other, cell];
        const ends = { ax: x[from], ay: y[from], x: x[to], y: y[to], axref: "x", ayref: "y" };
        const arrowwidth = name === "disturbs" ? 2.4 : 1.3;
        this.marks.push({ ...ends, text: "", arrowcolor, arrowwidth, arrowhead: 2, standoff: 6, startstandoff: 6 });
        around.push(other);
      }
    }
    const label = { text: asPlotlyText(this.data.ids[cell]), bgcolor: "#1d242b", font: { color: "#fff" }, borderpad: 3 };
    this.marks.push({ ...label, x: x[cell], y: y[cell], ax: 0, ay: -38, arrowhead: 0, arrowcolor: "#1d242b" });
    if (bringIntoView) this.nextView = this.viewOf(around);
  }

  viewOf(around) {
    const { x, y, to_scale } = this.data.places;
    if (!to_scale || this.placed.length <= CELLS_IN_VIEW) return { xaxis: {}, yaxis: {} };
    const [east, north] = [x[around[0]], y[around[0]]];
    const away = (cell) => Math.max(Math.abs(x[cell] - east), Math.abs(y[cell] - north));
    const reach = Math.max(Float64Array.from(this.placed, away).sort()[CELLS_IN_VIEW], ...around.map(away), 0.1) * 1.1;
    const about = (middle) => ({ range: [middle - reach, middle + reach], autorange: false });
    return { xaxis: about(east), yaxis: about(north) };
  }
}

class CellTable {
  constructor(data, choose, onFilter) {
    Object.assign(this, { data, choose, onFilter, page: 0, chosen: null, sorted: [...data.ids.keys()] });
    // The columns without numbers are the cell's name, its limit and its status.
    this.words = data.columns.filter(({ keys }) => !keys).map(({ texts }) => texts.map((text) => text.toLowerCase()));
    this.heads = data.columns.map(({ title, keys }, at) =>
      element("th", { className: keys ? "" : "words" }, element("button", { onclick: () => this.sortBy(at) }, title)),
    );
    byId("cell-table").tHead.append(element("tr", {}, ...this.heads));
    byId("group").append(...data.groups.map(({ title, cells }, at) => new Option(`${title} (${counted(cells.length)})`, at)));
    byId("group").onchange = byId("search").oninput = () => this.filter();
    byId("search").addEventListener("keydown", ({ key }) => {
      if (key === "Enter" && this.matching.length) choose(this.matching[0], true);
    });
    byId("previous").onclick = () => this.turnTo(this.page - 1);
    byId("next").onclick = () => this.turnTo(this.page + 1);
  }

  // Cells without a value come last either way.
  sortBy(column) {
    const { keys, texts } = this.data.columns[column];
    const sign = this.heads[column].ariaSort === "ascending" ? -1 : 1;
    const inWords = new Intl.Collator("en", { numeric: true }).compare;
    const compare = keys ? (a, b) => keys[a] - keys[b] : (a, b) => inWords(texts[a], texts[b]);
    this.sorted.sort((a, b) => !texts[a] - !texts[b] || sign * compare(a, b));
    this.heads.forEach((head) => head.removeAttribute("aria-sort"));
    this.heads[column].ariaSort = sign > 0 ? "ascending" : "descending";
    this.list();
  }

  // A cell of exactly the name that is sought comes first.
  list() {
    const sought = byId("search").value.trim().toLowerCase();
    const group = this.data.groups[byId("group").value];
    const members = group && new Set(group.cells);
    const found = this.sorted.filter(
      (cell) => (!members || members.has(cell)) && this.words.some((texts) => texts[cell].includes(sought)),
    );
    const isNamed = (cell) => this.words[0][cell] === sought;
    this.matching = [...found.filter(isNamed), ...found.filter((cell) => !isNamed(cell))];
    this.turnTo(0);
  }

  filter() {
    this.list();
    this.onFilter(this.matching);
  }

  turnTo(page) {
    this.page = page;
    const [first, count] = [page * ROWS_PER_PAGE, this.matching.length];
    const cells = this.matching.slice(first, first + ROWS_PER_PAGE);
    byId("cell-table").tBodies[0].replaceChildren(...cells.map((cell) => this.row(cell)));
    const span = `${counted(first + 1)} to ${counted(first + cells.length)} of ${counted(count)}`;
    byId("shown").textContent = count ? span : "No cell matches";
    byId("previous").disabled = !page;
    byId("next").disabled = first + ROWS_PER_PAGE >= count;
  }

  row(cell) {
    const fields = this.data.columns.map(({ texts, keys }, at) =>
      element("td", { className: keys ? "" : "words" }, at ? texts[cell] : element("button", {}, texts[cell])),
    );
    const className = cell === this.chosen ? "chosen" : "";
    return element("tr", { className, onclick: () => this.choose(cell, true) }, ...fields);
  }

  mark(cell) {
    this.chosen = cell;
    if (!this.matching.includes(cell)) {
      byId("search").value = byId("group").value = "";
      this.filter();
    }
    const hadFocus = byId("cell-table").tBodies[0].contains(document.activeElement);
    this.turnTo(Math.floor(this.matching.indexOf(cell) / ROWS_PER_PAGE));
    if (hadFocus) byId("cell-table").querySelector(".chosen button").focus();
  }
}

function explain(data, cell, choose) {
  const withFlags = (text) => text.split(/(--[a-z-]+)/).map((part, at) => (at % 2 ? element("code", {}, part) : part));
  const facts = Object.entries(data.facts[cell]).flatMap(([label, text]) => [
    element("dt", {}, label),
    element("dd", {}, ...withFlags(text)),
  ]);
  const neighbour = ([other, share]) => {
    const item = element("li", {}, element("button", { onclick: () => choose(other, true) }, data.ids[other]), ` ${share}`);
    item.style.setProperty("--share", share);
    return item;
  };
  const neighbours = data.neighbours.flatMap(({ name, heading, lists }) => [
    element("h4", { className: name }, heading),
    element("ul", { className: name }, ...(lists[cell].length ? lists[cell].map(neighbour) : [element("li", {}, data.no_neighbour)])),
  ]);
  byId("explanation").replaceChildren(
    element("h3", {}, `Cell ${data.ids[cell]}`),
    element("p", { id: "reason" }, data.reasons[cell]),
    element("dl", {}, ...facts),
    ...neighbours,
  );
}

async function explore() {
  const data = await unpacked(byId("cell-data").textContent);
  let pendingDraw;
  const map = new CellMap(data, choose);
  const table = new CellTable(data, choose, (matching) => {
    map.matching = matching;
    drawAfter(TYPING_PAUSE_MS);
  });

  function drawAfter(pause_ms) {
    clearTimeout(pendingDraw);
    pendingDraw = setTimeout(() => map.draw(), pause_ms);
  }

  function choose(cell, bringIntoView) {
    explain(data, cell, choose);
    table.mark(cell);
    history.replaceState(null, "", `#${new URLSearchParams({ cell: data.ids[cell] })}`);
    // The words are shown first, as a large map takes a moment.
    map.mark(cell, bringIntoView);
    drawAfter(FRAME_MS);
  }

  function followLink() {
    const cell = data.ids.indexOf(new URLSearchParams(location.hash.slice(1)).get("cell"));
    if (cell < 0) return;
    choose(cell, true);
    byId("cells").scrollIntoView();
  }

  table.list();
  map.matching = table.matching;
  await map.draw();
  addEventListener("hashchange", followLink);
  followLink();
  // A link to the cell that is already chosen changes nothing in the address.
  for (const link of document.querySelectorAll("a[href^='#cell=']")) link.onclick = () => byId("cells").scrollIntoView();
  byId("explorer").ariaBusy = "false";
}

explore().catch((error) => {
  byId("explanation").replaceChildren(`This browser cannot show the cells (${error.message}). Use a newer one, or leap explain.`);
  throw error;
});
