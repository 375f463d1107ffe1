// Links the slider, the charts, the step's figures and the links to hours.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const PRINTED_WIDTH = 700;
// Past a month the steps are too dense to read, so the charts open on the first fortnight.
const openingEnd = data.steps * data.stepHours > 745 ? Math.round(336 / data.stepHours) : data.steps;
// The controls and the charts are all drawn from this, and the browser's history keeps a copy of it.
const view = { step: 0, first: 0, end: openingEnd, plant: 0 };
let openedForPrinting = null; // while printing: the folded parts that were opened for it
const clamped = (value, low, high) => Math.min(Math.max(value, low), high);
const linkedStep = (hash) =>
  /^#hour-\d+(\.\d+)?$/.test(hash) ? Math.round(Number(hash.slice("#hour-".length)) / data.stepHours) : null;

const faultsByStep = new Map();
for (const link of document.querySelectorAll("#violations li a")) {
  const step = linkedStep(link.hash);
  if (!faultsByStep.has(step)) faultsByStep.set(step, []);
  faultsByStep.get(step).push(`${link.dataset.rule} at ${link.dataset.where}: ${link.nextElementSibling.textContent}`);
}

const charts = data.charts.map((panel) => {
  const picture = svg("svg", { role: "img", "aria-label": `${panel.title}, in ${panel.units}, by hour` });
  const chart = { panel, picture, figure: html("figure", {}, caption(panel), picture), x: null };
  byId(panel.section).append(chart.figure);
  listenForPointer(chart);
  return chart;
});

function drawCharts() {
  const isPrinting = openedForPrinting !== null;
  const width = isPrinting ? PRINTED_WIDTH : document.querySelector("main").clientWidth;
  const isNarrow = width < 560;
  const labels = data.charts.flatMap((panel) => panel.ticks.map(([, label]) => tickLabel(label, isNarrow)));
  const longest = Math.max(isNarrow ? 6 : 11, ...labels.map((label) => label.length));
  const { days, times, stepHours } = data;
  const span = isPrinting ? { first: 0, end: data.steps } : view;
  const left = Math.min(12 + 6.6 * longest, 0.35 * width);
  const frame = { ...span, days, times, stepHours, faults: [...faultsByStep.keys()], width, left, isNarrow };
  for (const chart of charts) {
    chart.figure.hidden = !isPrinting && chart.panel.plant !== null && chart.panel.plant !== view.plant;
    chart.x = chart.figure.hidden ? null : drawPanel(chart.picture, chart.panel, frame);
  }
  if (byId("plant-choice")) byId("plant-choice").value = view.plant;
  byId("zoom-out").disabled = view.end - view.first === data.steps;
  moveCursors();
}

function shade(chart, name, first, end) {
  const width = end > first ? Math.max(chart.x(end) - chart.x(first), 1) : 0;
  filled(chart.picture.querySelector(`.${name}`), { x: chart.x(first), width }, []);
}

function moveCursors() {
  for (const chart of charts) if (chart.x) shade(chart, "cursor", view.step, view.step + 1);
}

function showFigures(step) {
  const row = (label, cells) => html("tr", {}, html("th", {}, label), ...cells.map((cell) => html("td", {}, cell)));
  const totals = data.totals.map((total) => row(total.label, [formatted(total.values[step], total.decimals), total.units]));
  const tables = data.tables.map(({ title, names, columns }) => {
    const rows = names.map((name, index) =>
      row(name, columns.map((column) => formatted(column.values[index][step], column.decimals))));
    const head = html("thead", {}, row(title, columns.map((column) => column.label)));
    return html("table", { id: `${title}-table` }, head, html("tbody", {}, ...rows));
  });
  byId("now").replaceChildren(
    html("table", { id: "totals" }, html("tbody", {}, ...totals)),
    html("div", { id: "faults" }, ...(faultsByStep.get(step) ?? []).map((text) => html("p", { class: "bad" }, text))),
    ...tables,
    html("p", { class: "note" }, `Start and end are those of this ${data.stepNoun}. Pumping is negative.`),
  );
}

function showStep(wanted) {
  const step = (view.step = clamped(wanted, 0, data.steps - 1));
  byId("hour").value = step;
  byId("when").textContent = hourText(step, data.stepHours) + (data.times ? `: ${data.times[step]}` : "");
  showFigures(step);
  rememberSoon();
  if (step >= view.first && step < view.end) return moveCursors();
  const span = view.end - view.first, first = clamped(step - Math.floor(span / 2), 0, data.steps - span);
  zoom(first, first + span);
}

function zoom(first, end) {
  Object.assign(view, { first, end });
  drawCharts();
  rememberSoon();
}

function listenForPointer(chart) {
  const { picture } = chart;
  let press = null;
  const stepAt = (event) => {
    const x = event.clientX - picture.getBoundingClientRect().left;
    const share = (x - chart.x(view.first)) / (chart.x(view.end) - chart.x(view.first));
    return clamped(Math.floor(view.first + share * (view.end - view.first)), view.first, view.end - 1);
  };
  const dragged = (event) => [Math.min(stepAt(press), stepAt(event)), Math.max(stepAt(press), stepAt(event)) + 1];
  const release = () => {
    press = null;
    shade(chart, "brush", view.first, view.first);
  };
  picture.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    press = event;
    picture.setPointerCapture(event.pointerId);
  });
  picture.addEventListener("pointermove", (event) => press && shade(chart, "brush", ...dragged(event)));
  picture.addEventListener("pointercancel", release);
  picture.addEventListener("pointerup", (event) => {
    if (!press) return;
    const [first, end] = dragged(event);
    const isClick = Math.abs(event.clientX - press.clientX) < 6 || end - first < 2;
    release();
    if (isClick) return showStep(stepAt(event));
    zoom(first, end);
    showStep(clamped(view.step, first, end - 1));
  });
  picture.addEventListener("dblclick", () => zoom(0, data.steps));
}

// Browsers limit how often the history may be written, and the slider moves in bursts.
let remembering = null;
function rememberSoon() {
  clearTimeout(remembering);
  remembering = setTimeout(remember, 150);
}

function remember() {
  clearTimeout(remembering);
  history.replaceState({ ...view }, "");
}

// After Back, Forward or a reload, the view is as it was left. A new address gives only the step.
function followHistory() {
  // The file may have been written again since, for a shorter window or fewer plants.
  const kept = history.state?.end <= data.steps && charts.some(({ panel }) => (panel.plant ?? 0) === history.state.plant);
  Object.assign(view, kept ? history.state : { step: linkedStep(location.hash) ?? view.step });
  drawCharts();
  showStep(view.step);
}

// The chart that shows a violation best or, for any other link, the first of power and water.
function chartOf({ where, rule }) {
  const showing = (place) => charts.filter(({ panel }) => panel.places.includes(place));
  const found = [rule, where, where?.replace(/\.[^.]*$/, "")].map(showing).find((some) => some.length) ?? [];
  const ofThisPlant = found.find(({ panel }) => panel.plant === view.plant);
  return ofThisPlant ?? found[0] ?? charts.find(({ panel }) => panel.section === "power");
}

function followLink(event) {
  const link = event.target.closest("a");
  const step = link && linkedStep(link.hash);
  if (step === null || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  remember();
  history.pushState(null, "", link.hash);
  const chart = chartOf(link.dataset);
  view.plant = chart.panel.plant ?? view.plant;
  drawCharts();
  showStep(step);
  chart.figure.scrollIntoView({ block: "center" });
}

// Paper cannot be unfolded, zoomed or switched, so it gets every part, hour and plant.
function setPrinting(isPrinting) {
  if (isPrinting === (openedForPrinting !== null)) return;
  const folded = openedForPrinting ?? [...document.querySelectorAll("details:not([open])")];
  for (const part of folded) part.open = isPrinting;
  openedForPrinting = isPrinting ? folded : null;
  drawCharts();
}

byId("hour").addEventListener("input", (event) => showStep(Number(event.target.value)));
byId("zoom-out").addEventListener("click", () => zoom(0, data.steps));
byId("plant-choice")?.addEventListener("change", (event) => {
  view.plant = Number(event.target.value);
  zoom(view.first, view.end);
});
byId("show-figures").addEventListener("click", ({ target }) => {
  target.setAttribute("aria-expanded", byId("now").classList.toggle("shown"));
});
document.addEventListener("click", followLink);
window.addEventListener("popstate", followHistory);
window.addEventListener("pagehide", remember);
window.addEventListener("resize", drawCharts);
window.addEventListener("beforeprint", () => setPrinting(true));
window.addEventListener("afterprint", () => setPrinting(false));
matchMedia("print").addEventListener("change", ({ matches }) => setPrinting(matches));
followHistory();
