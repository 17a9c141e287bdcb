"use strict";
const MORE_ROWS = 100;
const collator = new Intl.Collator(undefined, { numeric: true });
const dataOf = (element) => JSON.parse(element.querySelector("script").textContent);

function comparer(column, sign) {
  if (!column.keys) return (a, b) => sign * collator.compare(column.texts[a], column.texts[b]);
  const keys = column.keys;
  return (a, b) => (keys[a] === null) - (keys[b] === null) || sign * (keys[a] - keys[b]); // empty cells last
}

function enliven(box) {
  const { columns, notes } = dataOf(box);
  const order = columns[0].texts.map((_, row) => row);
  const heads = [...box.querySelectorAll("th")];
  const [count, more, search] = box.querySelector(".more")?.children ?? [];
  let shown = Number(box.dataset.shown);

  function draw() {
    const wanted = search?.value.trim().toLowerCase();
    const searched = [...columns.map((column) => column.texts), notes];
    const matches = (row) => searched.some((texts) => texts[row]?.toLowerCase().includes(wanted));
    const rows = wanted ? order.filter(matches) : order;
    const body = document.createElement("tbody");
    for (const row of rows.slice(0, shown)) {
      const line = body.insertRow();
      for (const column of columns) {
        Object.assign(line.insertCell(), { textContent: column.texts[row], className: column.keys ? "number" : "" });
      }
      if (notes[row]) {
        const note = Object.assign(body.insertRow(), { className: "note" });
        Object.assign(note.insertCell(), { textContent: notes[row], colSpan: columns.length });
      }
    }
    box.querySelector("tbody").replaceWith(body);
    if (count) {
      count.textContent = `${Math.min(shown, rows.length).toLocaleString("en")} of ${rows.length.toLocaleString("en")} rows`;
      more.hidden = rows.length <= shown;
    }
  }

  heads.forEach((head, position) => head.addEventListener("click", () => {
    const before = head.getAttribute("aria-sort");
    const ascending = before ? before === "descending" : !columns[position].keys;
    heads.forEach((other) => other.removeAttribute("aria-sort"));
    head.setAttribute("aria-sort", ascending ? "ascending" : "descending");
    order.sort(comparer(columns[position], ascending ? 1 : -1));
    draw();
  }));
  more?.addEventListener("click", () => { shown += MORE_ROWS; draw(); });
  search?.addEventListener("input", draw);
}

async function plot(figure) {
  const { data, layout } = dataOf(figure);
  const config = { displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };
  await Plotly.newPlot(figure.querySelector(".chart"), data, layout, config);
}

document.querySelectorAll(".table").forEach(enliven);
Promise.all([...document.querySelectorAll("figure")].map(plot)).then(() => { document.body.dataset.ready = "true"; });
