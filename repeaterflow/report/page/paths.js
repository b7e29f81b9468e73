// The endpoints' paths: a list of them, and the chosen one stage by stage and on the die.
// A row is [before, after], and each of those [pin, cell, delay, arrival, slew, x, y], or null where the path has none.
function pathExplorer(list, panel, onChosen) {
  const stageOf = values => {
    if (!values) return null;
    const [pin, cell, delay, arrival, slew, x, y] = values;
    return { pin, cell, delay, arrival, slew, x, y };
  };
  const rowsOf = path => path.rows.map(([before, after]) => ({ before: stageOf(before), after: stageOf(after) }));
  const slack = ps => html("span", { class: ps !== null && ps < 0 ? "fails" : "" }, figure(ps));
  let chosen = 0;

  function cellText({ before, after }, path) {
    if (before && after) return before.cell === after.cell ? after.cell : html("b", {}, `${before.cell} → ${after.cell}`);
    const hasBothSides = path.due_ps.every(ps => ps !== null);
    return [(before ?? after).cell, hasBothSides && html("i", { class: "note" }, before ? " only before" : " only after")];
  }

  function stageTable(path, rows) {
    const longest = Math.max(1, ...rows.flatMap(({ before, after }) => [before?.delay ?? 0, after?.delay ?? 0]));
    const bar = (stage, kind) =>
      html("div", { class: `share ${kind}`, style: `width: ${100 * Math.max(stage?.delay ?? 0, 0) / longest}%` });
    const both = (row, key) => [row.before, row.after].map(stage => stage ? figure(stage[key]) : "–");
    const cells = rows.map(row => [
      (row.after ?? row.before).pin, cellText(row, path),
      [bar(row.before, "before"), bar(row.after, "after")],
      ...both(row, "delay"), ...both(row, "arrival"), ...both(row, "slew"),
    ]);
    cells.push([html("b", {}, path.kind === "setup" ? "due by" : "due no sooner than"), "", "", "", "",
      ...path.due_ps.map(ps => ps === null ? "–" : figure(ps)), "", ""]);
    const titles = ["Pin", "Cell", "", "Delay before", "after", "Arrival before", "after", "Slew before", "after"];
    return tableOf(titles, ["name", "name", "bars", "n", "n", "n", "n", "n", "n"], cells);
  }

  function choose(index) {
    chosen = index;
    const path = data.paths[index], rows = rowsOf(path);
    [...list.tBodies[0].rows].forEach((row, number) => row.classList.toggle("selected", number === index));
    panel.replaceChildren(...[
      html("h3", {}, path.title),
      path.reason && html("p", {}, path.reason),
      path.advice && html("p", { class: "note" }, `What to do: ${path.advice}`),
      path.due_ps[0] === null && html("p", { class: "note" }, "The path before was not traced in this corner."),
      stageTable(path, rows),
      html("p", { class: "note" }, "Times are in ps. A cell's delay includes the wire that leads to it."),
    ].filter(Boolean));
    const placed = side => rows.map(row => row[side]).filter(stage => stage && stage.x !== null);
    onChosen({ before: placed("before"), after: placed("after") });
  }

  list.tBodies[0].append(...data.paths.map((path, index) => {
    const row = html("tr", {},
      html("td", { class: "name" }, html("button", { class: "link" }, path.pin)), html("td", {}, path.kind),
      path.slack_ps.map(ps => html("td", { class: "n" }, slack(ps))));
    row.onclick = () => choose(index);
    return row;
  }));
  choose(0);
  return { redraw: () => choose(chosen) };
}

// A path as straight lines from pin to pin, close up; and in a corner, the die with the part that is shown.
function pathDrawing(width, { before, after }) {
  const pointsOf = stages => stages.map(stage => [stage.x, stage.y]);
  const INSET = 70, MARGIN = 14, LEAST_UM = 10, HEIGHTS = [110, 320];

  // Fits a box of the die into the middle of a rectangle of pixels.
  function view([x1, y1, x2, y2], left, wide, high) {
    const scale = Math.min(wide / Math.max(x2 - x1, LEAST_UM), high / Math.max(y2 - y1, LEAST_UM));
    const place = ([x, y]) =>
      [left + wide / 2 + (x - (x1 + x2) / 2) * scale, MARGIN + high / 2 - (y - (y1 + y2) / 2) * scale];
    const box = (um, kind) => {
      const [x, y] = place([um[0], um[3]]);
      const size = { width: Math.max((um[2] - um[0]) * scale, 2), height: Math.max((um[3] - um[1]) * scale, 2) };
      return svg("rect", { class: kind, x, y, ...size });
    };
    return { scale, place, box };
  }

  const shown = boundsOf(pointsOf([...before, ...after])), closeWidth = width - INSET - MARGIN;
  const aspect = Math.max(shown[3] - shown[1], LEAST_UM) / Math.max(shown[2] - shown[0], LEAST_UM);
  const height = Math.min(Math.max(closeWidth * aspect + MARGIN, HEIGHTS[0]), HEIGHTS[1]);
  const close = view(shown, MARGIN, closeWidth - 2 * MARGIN, height - 3 * MARGIN);
  const whole = view(data.die_um, width - INSET - 1, INSET, INSET);
  const edited = new Set(edits.filter(edit => edit.kind !== "wire moved").map(edit => edit.name));
  const isEdited = index => edited.has(after[index].pin.replace(/\/[^/]*$/, ""));
  const stages = [...after.keys()];
  const dots = { sink: stages.slice(1), repeater: stages.filter(isEdited), driver: stages.slice(0, 1) };
  const barUm = ticks(0, 40 / close.scale, 1)[1];
  return svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "The path on the die" },
    svg("svg", { width: closeWidth, height },
      close.box(data.die_um, "die"), data.macros_um.map(macro => close.box(macro, "macro")),
      seriesShapes({ points: pointsOf(before), kind: "before wide" }, close.place),
      seriesShapes({ points: pointsOf(after), kind: "after", dots }, close.place),
      svg("path", { class: "before", d: `M8,${height - 8}h${barUm * close.scale}` }),
      svg("text", { x: 14 + barUm * close.scale, y: height - 4 }, `${barUm} µm`)),
    whole.box(data.die_um, "die"), whole.box(shown, "after"));
}
