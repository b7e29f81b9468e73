// The report's data, and ways to build elements in which text can only ever be text.
const byId = id => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const nets = data.nets;
const netCount = nets.name.length;
nets.gain_ps = nets.delay_before_ps.map((before, net) => before - nets.delay_after_ps[net]);
nets.repeaters = nets.name.map((_, net) => data.details[net]?.repeaters.length ?? 0);
data.reasons = data.reasons.map(([status, kind, text]) => ({ status, kind, text }));
for (const details of Object.values(data.details)) {
  details.repeaters = details.repeaters.map(([name, cell, x, y, area, box, sinks, sinkCount]) => (
    { name, cell, x, y, area, box, sinks, sinkCount }));
}
const edits = data.edits.rows.map(([name, net, area, box, ...numbers]) => {
  const [kind, detail, purpose] = numbers.map(number => data.edits.texts[number]);
  return { name, net, area, box, kind, detail, purpose };
});
const otherEdits = edits.filter(edit => edit.kind !== "repeater added");
nets.edits = nets.name.map(() => 0);
for (const { net } of edits) if (net >= 0) nets.edits[net]++;
nets.slack_won_ps = nets.name.map((_, net) => data.services[net]?.slack_won_ps ?? 0);
nets.limits_cleared = nets.name.map((_, net) => data.services[net]?.limits_cleared ?? 0);
const reasonOf = net => data.reasons[nets.reason[net]];
const touched = new Set(data.touched);
// The status only tells of repeaters, and a net may have been changed without one.
const statusOf = net => touched.has(net) && !nets.repeaters[net] ? "edited" : reasonOf(net).status;

const numberFormats = [0, 1, 2].map(digits =>
  new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits }));
const figure = (value, digits = 1) => value === null ? "none" : numberFormats[digits].format(value);

// A delay that rests on a guess or an extrapolation is marked; `side` is 0 for before and 1 for after.
const doubtful = (net, side) => data.doubts[net]?.[side] ? "~" : "";

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children.flat()) if (child) element.append(child);
  return element;
}
const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// `classes` has one for each column: "n" for numbers, "name" for names that may break anywhere.
function tableOf(titles, classes, rows) {
  const row = (tag, cells) => html("tr", {}, cells.map((cell, column) => html(tag, { class: classes[column] }, cell)));
  return html("div", { class: "scroll" }, html("table", {}, row("th", titles), rows.map(cells => row("td", cells))));
}

const legend = keys =>
  html("p", { class: "legend" }, Object.entries(keys).map(([text, kind]) => html("span", { class: `key ${kind}` }, text)));

function boundsOf(points) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (const [x, y] of points) {
    box[0] = Math.min(box[0], x);
    box[1] = Math.min(box[1], y);
    box[2] = Math.max(box[2], x);
    box[3] = Math.max(box[3], y);
  }
  return points.length ? box : [0, 0, 1, 1];
}

const zipped = (xs, ys) => xs.map((x, index) => [x, ys[index]]);
