// Links the slider, the charts, the step's figures and the links to hours.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
// Past a month the steps are too dense to read, so the charts open on the first fortnight.
const view = { step: 0, first: 0, end: data.steps * data.stepHours > 745 ? Math.round(336 / data.stepHours) : data.steps };
const clamped = (value, low, high) => Math.min(Math.max(value, low), high);
const linkedStep = (hash) =>
  /^#hour-\d+(\.\d+)?$/.test(hash) ? Math.round(Number(hash.slice("#hour-".length)) / data.stepHours) : null;

const faultsByStep = new Map();
for (const link of document.querySelectorAll("#violations li a")) {
  const step = linkedStep(link.hash);
  if (!faultsByStep.has(step)) faultsByStep.set(step, []);
  faultsByStep.get(step).push(`${link.closest("ul").dataset.what}: ${link.nextElementSibling.textContent}`);
}

const charts = data.charts.map((panel) => {
  const picture = svg("svg", { role: "img", "aria-label": `${panel.title}, in ${panel.units}, by hour` });
  const chart = { panel, picture, figure: html("figure", {}, caption(panel), picture), x: null };
  byId(panel.section).append(chart.figure);
  listenForPointer(chart);
  return chart;
});

function drawCharts() {
  const width = document.querySelector("main").clientWidth;
  const longest = Math.max(11, ...data.charts.flatMap((panel) => panel.ticks.map(([, label]) => label.length)));
  const frame = { ...view, days: data.days, stepHours: data.stepHours, faults: [...faultsByStep.keys()], width, left: 12 + 6.6 * longest };
  for (const chart of charts) {
    chart.figure.hidden = chart.panel.plant !== null && chart.panel.plant !== Number(byId("plant-choice").value);
    chart.x = chart.figure.hidden ? null : drawPanel(chart.picture, chart.panel, frame);
  }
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
    html("p", { class: "note" }, `Levels and heads are those at the ${data.stepNoun}'s start. Pumping is negative.`),
  );
}

function showStep(wanted) {
  const step = (view.step = clamped(wanted, 0, data.steps - 1));
  byId("hour").value = step;
  byId("when").textContent = hourText(step, data.stepHours) + (data.times ? `: ${data.times[step]}` : "");
  showFigures(step);
  if (step >= view.first && step < view.end) return moveCursors();
  const span = view.end - view.first, first = clamped(step - Math.floor(span / 2), 0, data.steps - span);
  zoom(first, first + span);
}

function zoom(first, end) {
  Object.assign(view, { first, end });
  drawCharts();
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

function followAddress() {
  showStep(linkedStep(location.hash) ?? view.step);
}

byId("hour").addEventListener("input", (event) => showStep(Number(event.target.value)));
byId("zoom-out").addEventListener("click", () => zoom(0, data.steps));
byId("plant-choice")?.addEventListener("change", drawCharts);
// A link to the step that is already in the address fires no hashchange.
document.addEventListener("click", ({ target }) => linkedStep(target.hash) !== null && showStep(linkedStep(target.hash)));
window.addEventListener("hashchange", followAddress);
window.addEventListener("resize", drawCharts);
drawCharts();
followAddress();
