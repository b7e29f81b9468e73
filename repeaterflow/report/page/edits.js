// Every edit, a page at a time.
function editTable(holder) {
  const PAGE_ROWS = 10;
  const netName = edit => nets.name[edit.net] ?? "";
  let shown = edits, page = 0;

  function turnTo(number) {
    page = number;
    const first = page * PAGE_ROWS, rows = shown.slice(first, first + PAGE_ROWS).map(edit => [
      edit.kind, [edit.name, html("span", { class: "note" }, edit.detail)],
      html("button", { class: "link", "data-net": netName(edit) }, netName(edit)), figure(edit.area, 2), edit.purpose,
    ]);
    holder.replaceChildren(
      tableOf(["Edit", "Name and cell", "Net", "Area (µm²)", "For"], ["whole", "name", "name", "n", "name"], rows));
    byId("edit-count").textContent = rows.length
      ? `${figure(first + 1, 0)} to ${figure(first + rows.length, 0)} of ${figure(shown.length, 0)}` : "No edit matches";
    byId("edit-previous").disabled = !page;
    byId("edit-next").disabled = first + PAGE_ROWS >= shown.length;
  }

  byId("edit-filter").oninput = event => {
    const wanted = event.target.value.trim().toLowerCase();
    shown = edits.filter(edit =>
      [edit.kind, edit.name, edit.detail, netName(edit), edit.purpose].some(text => text.toLowerCase().includes(wanted)));
    turnTo(0);
  };
  byId("edit-previous").onclick = () => turnTo(page - 1);
  byId("edit-next").onclick = () => turnTo(page + 1);
  turnTo(0);
}
