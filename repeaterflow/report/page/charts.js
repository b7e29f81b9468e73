// SVG charts, drawn at the width that they are shown at so that their text keeps its size.
// A series is {points: [[x, y]], kind: a class, parent: the point that each hangs on (default: the one before),
// dots: {class: [point numbers]}}.

function ticks(low, high, wanted) {
  const span = high - low || Math.abs(high) || 1;
  const power = 10 ** Math.floor(Math.log10(span / wanted));
  const step = power * [1, 2, 5, 10].find(factor => power * factor * wanted >= span * 0.999);
  const first = Math.floor(low / step), count = Math.max(Math.ceil(high / step) - first, 1);
  return Array.from({ length: count + 1 }, (_, index) => Number(((first + index) * step).toPrecision(12)));
}

function seriesShapes({ points, kind, parent, dots = {} }, place) {
  const at = points.map(point => place(point).map(value => Math.round(value * 10) / 10));
  const edges = at.map((point, index) => {
    const from = parent ? parent[index] : index - 1;
    return from < 0 ? "" : `M${at[from]}L${point}`;
  });
  const marks = Object.entries(dots).flatMap(([name, indices]) => indices.map(index => {
    const [x, y] = at[index], tip = svg("title", {}, points[index].map(value => figure(value, 2)).join(", "));
    return name === "repeater" || name === "driver"
      ? svg("rect", { class: name, x: x - 3.5, y: y - 3.5, width: 7, height: 7 }, tip)
      : svg("circle", { class: name, cx: x, cy: y, r: 2.5 }, tip);
  }));
  return svg("g", {}, svg("path", { class: kind, d: edges.join("") }), marks);
}

function chart(width, xTitle, yTitle, series, height = 210) {
  const [x1, y1, x2, y2] = boundsOf(series.flatMap(one => one.points));
  const xTicks = ticks(Math.min(x1, 0), x2, Math.max(3, width / 80)), yTicks = ticks(Math.min(y1, 0), Math.max(y2, 0), 5);
  const label = value => value.toLocaleString("en-US", { maximumFractionDigits: 6 });
  const left = 12 + 6.5 * Math.max(...yTicks.map(tick => label(tick).length));
  const right = width - 20, top = 24, bottom = height - 34;
  const share = (value, axis) => (value - axis[0]) / (axis.at(-1) - axis[0]);
  const toX = x => left + share(x, xTicks) * (right - left), toY = y => bottom - share(y, yTicks) * (bottom - top);
  const text = (x, y, anchor, content) => svg("text", { x, y, "text-anchor": anchor }, content);
  return svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${yTitle} against ${xTitle}` },
    svg("path", { class: "grid", d: yTicks.map(tick => `M${left},${toY(tick)}H${right}`).join("") }),
    yTicks.map(tick => text(left - 6, toY(tick) + 4, "end", label(tick))),
    xTicks.map(tick => text(toX(tick), bottom + 15, "middle", label(tick))),
    text(0, 11, "start", yTitle),
    text((left + right) / 2, height - 3, "middle", xTitle),
    series.map(one => seriesShapes(one, ([x, y]) => [toX(x), toY(y)])));
}

// A pair of bars for each bin. The counts are on a scale of square roots, so that one endpoint shows beside a thousand.
function histogram(width, { kind, edges_ps: edges, before, after }, height = 210) {
  const most = Math.max(1, ...before, ...after);
  const left = 12 + 6.5 * figure(most, 0).length, right = width - 20, top = 24, bottom = height - 34;
  const toX = ps => left + (ps - edges[0]) / (edges.at(-1) - edges[0]) * (right - left);
  const toY = count => bottom - Math.sqrt(count / most) * (bottom - top);
  const text = (x, y, anchor, content) => svg("text", { x, y, "text-anchor": anchor }, content);
  const countTicks = [...new Set([0, 1 / 16, 1 / 4, 9 / 16, 1].map(share => Math.round(share * most)))];
  const slackTicks = ticks(edges[0], edges.at(-1), Math.max(3, width / 80))
    .filter(ps => edges[0] <= ps && ps <= edges.at(-1));
  const barWidth = (toX(edges[1]) - left - 2) / 2;
  const bars = (counts, name, offset) => counts.map((count, bin) => {
    const range = bin === counts.length - 1 ? "and more" : `to ${figure(edges[bin + 1], 0)}`;
    const shape = { x: toX(edges[bin]) + 1 + offset, y: toY(count), width: barWidth, height: bottom - toY(count) };
    const tip = svg("title", {}, `${figure(count, 0)} ${name}, at ${figure(edges[bin], 0)} ps ${range}`);
    return count && svg("rect", { class: name, ...shape }, tip);
  });
  return svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `Endpoints by ${kind} slack` },
    svg("path", { class: "grid", d: countTicks.map(count => `M${left},${toY(count)}H${right}`).join("") }),
    countTicks.map(count => text(left - 6, toY(count) + 4, "end", figure(count, 0))),
    slackTicks.map(ps => text(toX(ps), bottom + 15, "middle", figure(ps, 0))),
    text(0, 11, "start", "endpoints, on a square-root scale"),
    text((left + right) / 2, height - 3, "middle", "slack (ps); the last bin has all larger ones too"),
    bars(before, "before", 0), bars(after, "after", barWidth),
    edges[0] <= 0 && svg("path", { class: "zero", d: `M${toX(0)},${top}V${bottom}` }));
}

// A net as it lies on the die, to scale.
function treeDrawing(width, tree) {
  const points = zipped(tree.x_um, tree.y_um), [x1, y1, x2, y2] = boundsOf(points), margin = 8;
  const scale = Math.min((width - 2 * margin) / (x2 - x1 || 1e-6), 170 / (y2 - y1 || 1e-6));
  const height = (y2 - y1) * scale + 2 * margin;
  const place = ([x, y]) => [width / 2 + (x - (x1 + x2) / 2) * scale, margin + (y2 - y) * scale];
  const dots = { sink: tree.sinks, driver: [0], repeater: tree.repeaters };
  return svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "The net's tree" },
    seriesShapes({ points, kind: "after", parent: tree.parent, dots }, place));
}
