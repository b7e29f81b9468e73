// Ties the map, the table and the net's panel together.
const netPanel = byId("net");
const map = dieMap(byId("map"), select);
const list = netTable(byId("nets"), selectAndReveal);
editTable(byId("edits"));
let selectedNet = -1;

function select(net) {
  selectedNet = net;
  map.select(net);
  list.select(net);
  showNet(netPanel, net);
}

// Beside the table the panel is in view already; on a narrow screen it is below.
function selectAndReveal(net) {
  select(net);
  netPanel.scrollTop = 0;
  const { top, bottom } = netPanel.getBoundingClientRect();
  if (top > innerHeight - 150 || bottom < 150 || top < -150) netPanel.scrollIntoView();
}

// Each slack is a state that the timer saw, the result last. Nothing was measured between them, so no line joins them.
function showAreaCurves() {
  const gain = data.gain_against_area, slack = data.slack_against_area.filter(point => !point.includes(null));
  const gained = gain.length && gain[0][0] ? [[0, 0], ...gain] : gain;
  const timed = column => ({
    points: slack.length > 2 ? slack.map(point => [point[0], point[column]]) : [],
    kind: "unjoined", dots: { after: [...slack.keys()].slice(0, -1), repeater: [slack.length - 1] },
  });
  const states = { "as timed on the way": "sink", "the result": "repeater" };
  const curves = [
    ["Delay gained, summed over the nets", "gain (ps)",
      { points: gained, kind: "after", dots: { after: gained.length > 40 ? [] : [...gained.keys()] } }],
    ["Worst setup slack", "slack (ps)", timed(1), states],
    ["Total negative slack", "slack (ps)", timed(2), states],
  ].filter(([, , { points }]) => points.some(([, value]) => value !== points[0][1]));
  const panels = curves.map(([title]) => html("div", { class: "panel" }, html("h3", {}, title)));
  byId("area").hidden = !curves.length;
  byId("area").lastElementChild.replaceChildren(...panels);
  curves.forEach(([, yTitle, series, keys], index) => {
    const panel = panels[index];
    panel.append(chart(panel.clientWidth - 24, `${keys ? "area added" : "repeater area"} (µm²)`, yTitle, [series]));
    if (keys) panel.append(legend(keys));
  });
}

function showHistograms() {
  const titles = { setup: "Setup", hold: "Hold" };
  const panels = data.histograms.map(({ kind }) => html("div", { class: "panel" }, html("h3", {}, titles[kind])));
  byId("slacks").hidden = !panels.length;
  byId("slacks").lastElementChild.replaceChildren(...panels);
  panels.forEach((panel, index) => panel.append(
    histogram(panel.clientWidth - 24, data.histograms[index]), legend({ before: "before", after: "after" })));
}

function showPathOnDie(sides) {
  const panel = byId("path-map");
  const keys = { before: "line before", after: "line after", start: "driver", "new or edited cell": "repeater" };
  panel.replaceChildren(html("h3", {}, "On the die"), pathDrawing(panel.clientWidth - 24, sides), legend(keys));
}

const paths = data.paths.length ? pathExplorer(byId("path-list"), byId("path"), showPathOnDie) : null;

document.querySelector("main").onclick = event => {
  const { status, reason, net } = event.target.closest("button")?.dataset ?? {};
  if (reason) {
    list.showReason(status, reason);
    byId("net-list").scrollIntoView();
  } else if (nets.name.includes(net)) {
    selectAndReveal(nets.name.indexOf(net));
  }
};

let drawnWidth = innerWidth;
addEventListener("resize", () => {
  if (innerWidth === drawnWidth) return;
  drawnWidth = innerWidth;
  showAreaCurves();
  showHistograms();
  paths?.redraw();
  if (selectedNet >= 0) showNet(netPanel, selectedNet);
});

showAreaCurves();
showHistograms();
if (list.first() >= 0) select(list.first());
else netPanel.hidden = true;
