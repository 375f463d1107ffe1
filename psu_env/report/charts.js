// Draws the panels of psu_env.plots.panels as SVG. Users' text only ever goes in as text nodes.
const HATCHES = { "/": "hatch-up", "\\": "hatch-down", x: "hatch-cross" };
const MARKERS = { "^": "m0-4l4 7h-8Z", v: "m0 4l4-7h-8Z", D: "m0-4l4 4l-4 4l-4-4Z" };

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function formatted(value, decimals) {
  if (value === null) return "–";
  return value.toLocaleString("en-US", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

function roundTicks(low, high, most) {
  const rough = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((factor) => factor * power >= rough) * power;
  const decimals = Math.min(Math.max(0, -Math.floor(Math.log10(step))), 10);
  const ticks = [];
  for (let index = Math.ceil(low / step); index * step <= high; index++) {
    ticks.push([index * step, formatted(index * step + 0, decimals)]);
  }
  return ticks;
}

const hourText = (step, stepHours) => `${+(step * stepHours).toFixed(2)}`;

// Each tick is [step, label, the line below it]. `times` are like "Sun 2024-10-27 02:00 CEST", where only
// a time that the clocks repeat has a zone. With no times, the ticks count hours.
function timeTicks({ days, times, first, end, stepHours }, most) {
  const shown = days.filter(([step]) => step >= first && step < end);
  if (shown.length >= 3) {
    const some = shown.filter((_, index) => index % Math.ceil(shown.length / most) === 0);
    return some.map(([step, date]) => (times ? [step, date, ""] : [step, `hour ${hourText(step, stepHours)}`, ""]));
  }
  const stepMinutes = Math.round(60 * stepHours);
  const choices = [stepMinutes, 60, 120, 180, 360, 720, 1440];
  const apart = choices.find((minutes) => ((end - first) * stepMinutes) / minutes <= most) ?? choices.at(-1);
  const ticks = [];
  let lastDay = null;
  for (let step = first; step < end; step++) {
    if (!times) {
      if ((step * stepMinutes) % apart === 0) ticks.push([step, `hour ${hourText(step, stepHours)}`, ""]);
      continue;
    }
    const [weekday, day, clock, zone] = times[step].split(" ");
    const [hours, minutes] = clock.split(":").map(Number);
    const isCrowded = ticks.length > 0 && 1.2 * (step - ticks.at(-1)[0]) * most < end - first;
    if ((60 * hours + minutes) % apart >= stepMinutes || isCrowded) continue;
    ticks.push([step, clock, zone ?? (day === lastDay ? "" : `${weekday} ${+day.slice(-2)}`)]);
    if (!zone) lastDay = day;
  }
  return ticks;
}

const onBoundaries = (series) => series.kind === "line" || series.kind === "marks";
const baseAt = (series, step) => (Array.isArray(series.base) ? series.base[step] : series.base);

function extent(panel, first, end) {
  let low = Infinity, high = -Infinity;
  const take = (value) => {
    if (value !== null && value !== undefined) [low, high] = [Math.min(low, value), Math.max(high, value)];
  };
  for (const [value] of [...panel.ticks, ...panel.guides]) take(value);
  if (panel.ticks.length) return [low - 0.55, high + 0.55];
  for (const series of panel.series) {
    for (let step = first; step < end + onBoundaries(series); step++) {
      take(series.values[step]);
      if (series.kind === "area") take(baseAt(series, step));
    }
  }
  if (low > high) return [0, 1];
  const margin = high - low > 1e-9 * Math.abs(high) ? 0.06 * (high - low) : Math.max(1, 0.01 * Math.abs(high));
  return [low - margin, high + margin];
}

function outline(series, first, end, x, y) {
  const parts = [];
  let before = null;
  for (let step = first; step < end + onBoundaries(series); step++) {
    const value = series.values[step];
    if (value !== null && series.kind === "marks") {
      parts.push(`M${x(step)} ${y(value)}${MARKERS[series.marker]}`);
    } else if (value !== null) {
      parts.push(`${before === null ? "M" : "L"}${x(step)} ${y(value)}`);
      if (series.kind !== "line") parts.push(`H${x(step + 1)}`);
    }
    before = value;
  }
  if (series.kind !== "area") return parts.join("");
  if (!Array.isArray(series.base)) return `${parts.join("")}V${y(series.base)}H${x(first)}Z`;
  for (let step = end - 1; step >= first; step--) parts.push(`V${y(series.base[step])}H${x(step)}`);
  return `${parts.join("")}Z`;
}

function painted(series, d) {
  if (series.kind !== "area") {
    const dashes = series.dash.map((length) => 1.5 * length).join(" ") || "none";
    return [svg("path", { d, fill: "none", stroke: series.colour, "stroke-width": 1.4, "stroke-dasharray": dashes })];
  }
  const fills = series.hatch ? [series.colour, `url(#${HATCHES[series.hatch]})`] : [series.colour];
  return fills.map((fill) => svg("path", { d, fill }));
}

// A narrow chart leaves out the rating that follows a unit's name.
const tickLabel = (label, isNarrow) => (isNarrow ? label.replace(/, \d+ MW$/, "") : label);

function caption(panel) {
  const labelled = panel.series.filter((series) => series.label);
  const keys = [...new Map(labelled.map((series) => [series.label, series])).values()].map((series) => {
    const shape = { area: "M0 0H26V11H0Z", marks: `M20 6${MARKERS[series.marker]}` }[series.kind] ?? "M0 6H26";
    return html("span", {}, svg("svg", { width: 26, height: 11 }, ...painted(series, shape)), series.label);
  });
  return html("figcaption", {}, html("b", {}, `${panel.title} (${panel.units})`), ...keys);
}

// Draw steps first to end into `picture`, and return the function from a step to its x.
// A narrow frame has no right margin, so its guides' labels lie over the chart.
function drawPanel(picture, panel, frame) {
  const { first, end, faults, width, left, isNarrow } = frame;
  const top = 8;
  const bottom = top + Math.round(112 * panel.height);
  const right = width - (isNarrow ? 4 : 72);
  const [low, high] = extent(panel, first, end);
  const x = (step) => +(left + ((step - first) * (right - left)) / (end - first)).toFixed(2);
  const y = (value) => +(bottom - ((value - low) * (bottom - top)) / (high - low)).toFixed(1);
  const across = (value, attributes) => svg("line", { x1: left, x2: right, y1: y(value), y2: y(value), ...attributes });
  const nodes = [];
  const labels = [];
  for (const [value, label] of panel.ticks.length ? panel.ticks : roundTicks(low, high, 1 + 4 * panel.height)) {
    nodes.push(across(value, { class: "gridline" }));
    labels.push(svg("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, tickLabel(label, isNarrow)));
  }
  const ticks = timeTicks(frame, Math.max(2, Math.floor((right - left) / 68)));
  for (const [step, ...lines] of ticks) {
    nodes.push(svg("line", { class: "gridline", x1: x(step), x2: x(step), y1: top, y2: bottom + 4 }));
    lines.forEach((line, index) => {
      const fits = line && x(step) + 6 * line.length < width;
      if (fits) labels.push(svg("text", { class: "time", x: x(step) - 3, y: bottom + 14 + 12 * index }, line));
    });
  }
  for (const series of panel.series) nodes.push(...painted(series, outline(series, first, end, x, y)));
  for (const [value, label] of panel.guides) {
    nodes.push(across(value, { class: "guide", "stroke-dasharray": label ? "4 3" : "none" }));
    const lines = isNarrow ? [label.replace("\n", " ")] : label.split("\n");
    const place = isNarrow ? { x: right, "text-anchor": "end" } : { x: right + 4 };
    lines.forEach((line, index) => {
      labels.push(svg("text", { ...place, y: y(value) + 4 + 11 * (index - (lines.length - 1) / 2) }, line));
    });
  }
  nodes.push(...labels);
  const marks = faults.filter((step) => step >= first && step < end).map((step) => `M${x(step + 0.5)} 7l-3-7h6Z`);
  nodes.push(svg("path", { class: "fault", d: marks.join("") }));
  for (const name of ["cursor", "brush"]) nodes.push(svg("rect", { class: name, y: top, height: bottom - top, width: 0 }));
  picture.setAttribute("viewBox", `0 0 ${width} ${bottom + (ticks.some((tick) => tick[2]) ? 31 : 19)}`);
  picture.replaceChildren(...nodes);
  return x;
}
