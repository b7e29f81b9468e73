// The net table. Only one page of rows is ever in the document.
function netTable(table, onSelect) {
  const PAGE_ROWS = 15;
  const numeric = (title, key, digits, side) =>
    ({ title, kind: "n", keys: () => nets[key], text: net => doubtful(net, side) + figure(nets[key][net], digits) });
  const gain = numeric("Gain (ps)", "gain_ps", 1, 0), slackWon = numeric("Slack won (ps)", "slack_won_ps", 1);
  const work = data.seeks_delay && !otherEdits.length
    ? numeric("Repeaters", "repeaters", 0) : numeric("Edits", "edits", 0);
  // Under the timed goals a net's own delay may well grow, and what counts is what it did for the checks.
  const results = data.is_timed_goal
    ? [slackWon, numeric("Limits cleared", "limits_cleared", 0)]
    : [numeric("Before (ps)", "delay_before_ps", 1, 0), numeric("After (ps)", "delay_after_ps", 1, 1), gain];
  const columns = [
    { title: "Net", kind: "name", keys: () => nets.name, text: net => html("button", { class: "link" }, nets.name[net]) },
    ...results,
    work,
    numeric("Length (µm)", "length_um", 1),
    numeric("Sinks", "sinks", 0),
    {
      title: "Status", kind: "", keys: () => nets.name.map((_, net) => statusOf(net) + reasonOf(net).kind),
      text: net => html("span", { title: reasonOf(net).text }, statusOf(net)),
    },
  ];
  let sorted = [], shown = [], page = 0, selected = -1, sortedBy = null, descending = false, onlyKind = null;

  const tieBreakers = [...(data.is_timed_goal ? [nets.limits_cleared, nets.gain_ps] : []), nets.delay_before_ps];
  function onTie(a, b) {
    const keys = tieBreakers.find(keys => keys[a] !== keys[b]);
    return keys ? keys[b] - keys[a] : 0;
  }

  function sort(column) {
    descending = column === sortedBy ? !descending : column.kind === "n";
    sortedBy = column;
    const keys = column.keys(), sign = descending ? -1 : 1;
    sorted = nets.name.map((_, net) => net);
    sorted.sort((a, b) => keys[a] < keys[b] ? -sign : keys[a] > keys[b] ? sign : onTie(a, b));
    for (const { header } of columns) header.removeAttribute("aria-sort");
    column.header.setAttribute("aria-sort", descending ? "descending" : "ascending");
    filter();
  }

  function filter() {
    const parts = byId("filter").value.trim().toLowerCase().split("*"), status = byId("status").value;
    const matches = text => {
      const lower = text.toLowerCase();
      let from = 0;
      return parts.every(part => {
        const at = lower.indexOf(part, from);
        from = at + part.length;
        return at >= 0;
      });
    };
    const allowed = data.reasons.map(it => (!status || it.status === status) && (!onlyKind || it.kind === onlyKind));
    const byReason = data.reasons.map(it => onlyKind || matches(it.kind));
    shown = sorted.filter(net => allowed[nets.reason[net]] && (byReason[nets.reason[net]] || matches(nets.name[net])));
    turnTo(0);
  }

  function turnTo(number) {
    page = number;
    const first = page * PAGE_ROWS, rows = shown.slice(first, first + PAGE_ROWS);
    table.tBodies[0].replaceChildren(...rows.map(net => {
      const row = html("tr", {}, columns.map(column => html("td", { class: column.kind }, column.text(net))));
      row.dataset.net = net;
      row.onclick = () => onSelect(net);
      return row;
    }));
    byId("count").textContent = rows.length
      ? `${figure(first + 1, 0)} to ${figure(first + rows.length, 0)} of ${figure(shown.length, 0)}` : "No net matches";
    byId("previous").disabled = !page;
    byId("next").disabled = first + PAGE_ROWS >= shown.length;
    select(selected);
  }

  function select(net) {
    selected = net;
    for (const row of table.tBodies[0].rows) row.classList.toggle("selected", Number(row.dataset.net) === net);
  }

  for (const column of columns) {
    column.header = html("th", { class: column.kind }, html("button", {}, column.title));
    column.header.onclick = () => sort(column);
  }
  table.tHead.append(html("tr", {}, columns.map(column => column.header)));
  byId("filter").oninput = byId("status").onchange = () => {
    onlyKind = null;
    filter();
  };
  byId("previous").onclick = () => turnTo(page - 1);
  byId("next").onclick = () => turnTo(page + 1);
  sort(data.is_timed_goal ? slackWon : data.seeks_delay ? gain : work);

  return {
    select,
    first: () => shown[0] ?? -1,
    showReason(status, kind) {
      byId("status").value = status;
      byId("filter").value = onlyKind = kind;
      filter();
    },
  };
}
