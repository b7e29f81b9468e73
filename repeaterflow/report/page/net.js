// One net: why, its tree, the delay along its wire, and what other amounts of area would have bought.
function showNet(panel, net) {
  const { status, text } = reasonOf(net), details = data.details[net];
  const width = Math.max(panel.clientWidth - 24, 240);
  const figures = [["Elmore delay", "delay"], ["50% delay", "delay50"], ["Slew", "slew"]]
    .map(([title, key]) => [title, nets[`${key}_before_ps`][net], nets[`${key}_after_ps`][net]])
    .filter(([, before, after]) => before || after)
    .map(([title, before, after]) => [title, doubtful(net, 0) + figure(before), doubtful(net, 1) + figure(after)]);
  const parts = [
    html("h2", {}, nets.name[net]),
    html("p", {}, html("b", {}, statusOf(net).replace(/^./, letter => letter.toUpperCase())), text && `: ${text}`),
    ...editParts(net),
    serviceTable(data.services[net] ?? {}),
    ...(data.doubts[net]?.[2] ?? []).map(doubt => html("p", { class: "note" }, `~ ${doubt}`)),
    figures.length && tableOf(["Worst sink", "Before (ps)", "After (ps)"], ["", "n", "n"], figures),
    ...(details ? [treeParts, frontierParts, repeaterParts, sinkParts].flatMap(part => part(details, width, net)) : []),
    !details?.before && status !== "skipped" && html("p", { class: "note" },
      "Trees are drawn for a few hundred changed nets. For any net's sinks and choices, run repeaterflow explain."),
  ];
  panel.replaceChildren(...parts.filter(Boolean));
}

function serviceTable({ setup_ps, hold_ps }) {
  const rows = [["Setup", setup_ps], ["Hold", hold_ps]]
    .filter(([, slacks]) => slacks).map(([title, slacks]) => [title, ...slacks.map(ps => figure(ps))]);
  return rows.length && tableOf(["Slack through it", "Before (ps)", "After (ps)"], ["", "n", "n"], rows);
}

function treeParts({ before, after }, width) {
  if (!before && !after) return [];
  const along = (tree, kind) => tree && {
    points: zipped(tree.distance_um, tree.delay_ps), kind, parent: tree.parent,
    dots: { [kind]: tree.sinks, repeater: tree.repeaters },
  };
  return [
    html("h3", {}, "Tree"),
    treeDrawing(width, after ?? before),
    legend({ driver: "driver", sink: "sink", repeater: "repeater" }),
    html("h3", {}, "Delay along the wire"),
    chart(width, "distance from the driver (µm)", "Elmore delay (ps)",
      [along(before, "before"), along(after, "after")].filter(Boolean)),
    legend({ before: "line before", after: "line after", "repeater's input": "repeater" }),
  ];
}

function frontierParts({ frontier, repeaters }, width, net) {
  if (frontier.length < 2) return [];
  const spent = repeaters.reduce((sum, repeater) => sum + repeater.area, 0);
  const built = { points: [[spent, nets.delay_after_ps[net]]], kind: "unjoined", dots: { repeater: [0] } };
  return [
    html("h3", {}, "Delay against area"),
    chart(width, "repeater area (µm²)", "delay (ps)", [{ points: frontier, kind: "planned" }, built], 170),
    legend({ forecast: "line planned", "the result": "repeater" }),
  ];
}

function repeaterParts({ repeaters }) {
  const rows = repeaters.map(({ name, cell, x, y, sinks, sinkCount }) => [
    [name, html("div", { class: "note" }, cell)], `${x.toFixed(2)}, ${y.toFixed(2)}`,
    sinks.join(", ") + (sinkCount > sinks.length ? ` and ${figure(sinkCount - sinks.length, 0)} more` : ""),
  ]);
  const table = tableOf(["Name and cell", "At (µm)", "Drives"], ["name", "n", "name"], rows);
  return rows.length ? [html("h3", {}, "Repeaters"), table] : [];
}

function editParts(net) {
  const rows = otherEdits.filter(edit => edit.net === net).map(({ kind, name, detail }) => [kind, name, detail]);
  const purposes = new Set(edits.filter(edit => edit.net === net).map(edit => edit.purpose));
  return [
    purposes.size && html("p", {}, `Edited for: ${[...purposes].join("; ")}`),
    rows.length && tableOf(["Edit", "Name", "Cell"], ["whole", "name", "name"], rows),
  ];
}

function sinkParts({ sinks }) {
  const rows = sinks.map(([name, [before, after]]) => [name, figure(before), figure(after)]);
  const table = tableOf(["Sink", "Before (ps)", "After (ps)"], ["name", "n", "n"], rows);
  return rows.length ? [html("h3", {}, "Slowest sinks"), table] : [];
}
