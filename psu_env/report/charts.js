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

function hourTicks(days, first, end, most) {
  const shown = days.filter(([hour]) => hour >= first && hour < end);
  if (shown.length >= 3) return shown.filter((_, index) => index % Math.ceil(shown.length / most) === 0);
  const step = [1, 2, 3, 6, 12, 24].find((hours) => (end - first) / hours <= most) ?? 48;
  const ticks = [], origin = days.length ? days[0][0] : 0;
  for (let hour = first; hour < end; hour++) {
    if ((hour - origin) % step === 0) ticks.push(shown.find((day) => day[0] === hour) ?? [hour, ""]);
  }
  return ticks;
}

const onBoundaries = (series) => series.kind === "line" || series.kind === "marks";
const baseAt = (series, hour) => (Array.isArray(series.base) ? series.base[hour] : series.base);

function extent(panel, first, end) {
  let low = Infinity, high = -Infinity;
  const take = (value) => {
    if (value !== null && value !== undefined) [low, high] = [Math.min(low, value), Math.max(high, value)];
  };
  for (const [value] of [...panel.ticks, ...panel.guides]) take(value);
  if (panel.ticks.length) return [low - 0.55, high + 0.55];
  for (const series of panel.series) {
    for (let hour = first; hour < end + onBoundaries(series); hour++) {
      take(series.values[hour]);
      if (series.kind === "area") take(baseAt(series, hour));
    }
  }
  if (low > high) return [0, 1];
  const margin = high - low > 1e-9 * Math.abs(high) ? 0.06 * (high - low) : Math.max(1, 0.01 * Math.abs(high));
  return [low - margin, high + margin];
}

function outline(series, first, end, x, y) {
  const parts = [];
  let before = null;
  for (let hour = first; hour < end + onBoundaries(series); hour++) {
    const value = series.values[hour];
    if (value !== null && series.kind === "marks") {
      parts.push(`M${x(hour)} ${y(value)}${MARKERS[series.marker]}`);
    } else if (value !== null) {
      parts.push(`${before === null ? "M" : "L"}${x(hour)} ${y(value)}`);
      if (series.kind !== "line") parts.push(`H${x(hour + 1)}`);
    }
    before = value;
  }
  if (series.kind !== "area") return parts.join("");
  if (!Array.isArray(series.base)) return `${parts.join("")}V${y(series.base)}H${x(first)}Z`;
  for (let hour = end - 1; hour >= first; hour--) parts.push(`V${y(series.base[hour])}H${x(hour)}`);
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

function caption(panel) {
  const labelled = panel.series.filter((series) => series.label);
  const keys = [...new Map(labelled.map((series) => [series.label, series])).values()].map((series) => {
    const shape = { area: "M0 0H26V11H0Z", marks: `M20 6${MARKERS[series.marker]}` }[series.kind] ?? "M0 6H26";
    return html("span", {}, svg("svg", { width: 26, height: 11 }, ...painted(series, shape)), series.label);
  });
  return html("figcaption", {}, html("b", {}, `${panel.title} (${panel.units})`), ...keys);
}

// Draw hours first to end into `picture`, and return the function from an hour to its x.
function drawPanel(picture, panel, { first, end, days, faults, width, left }) {
  const top = 8, bottom = top + Math.round(112 * panel.height), right = width - 72;
  const [low, high] = extent(panel, first, end);
  const x = (hour) => +(left + ((hour - first) * (right - left)) / (end - first)).toFixed(2);
  const y = (value) => +(bottom - ((value - low) * (bottom - top)) / (high - low)).toFixed(1);
  const across = (value, attributes) => svg("line", { x1: left, x2: right, y1: y(value), y2: y(value), ...attributes });
  const nodes = [svg("text", { x: left - 30, y: bottom + 14, "text-anchor": "end" }, "hour")];
  for (const [value, label] of panel.ticks.length ? panel.ticks : roundTicks(low, high, 1 + 4 * panel.height)) {
    nodes.push(across(value, { class: "gridline" }));
    nodes.push(svg("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, label));
  }
  for (const [hour, date] of hourTicks(days, first, end, Math.max(2, Math.floor((right - left) / (end < 1000 ? 98 : 120))))) {
    nodes.push(svg("line", { class: "gridline", x1: x(hour), x2: x(hour), y1: top, y2: bottom + 4 }));
    const label = date && x(hour) < width - 85 ? `${hour} · ${date}` : `${hour}`;
    nodes.push(svg("text", { x: x(hour) - 3, y: bottom + 14 }, label));
  }
  for (const series of panel.series) nodes.push(...painted(series, outline(series, first, end, x, y)));
  for (const [value, label] of panel.guides) {
    nodes.push(across(value, { class: "guide", "stroke-dasharray": label ? "4 3" : "none" }));
    label.split("\n").forEach((line, index, lines) => {
      nodes.push(svg("text", { x: right + 4, y: y(value) + 4 + 11 * (index - (lines.length - 1) / 2) }, line));
    });
  }
  const marks = faults.filter((hour) => hour >= first && hour < end).map((hour) => `M${x(hour + 0.5)} 7l-3-7h6Z`);
  nodes.push(svg("path", { class: "fault", d: marks.join("") }));
  for (const name of ["cursor", "brush"]) nodes.push(svg("rect", { class: name, y: top, height: bottom - top, width: 0 }));
  picture.setAttribute("viewBox", `0 0 ${width} ${bottom + 19}`);
  picture.replaceChildren(...nodes);
  return x;
}
