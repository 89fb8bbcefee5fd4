"use strict";
// Values on hover, and tables that sort. Text only ever enters the page as textContent.

const ROWS_SHOWN = 300;
const ROWS_WORTH_A_FILTER = 25;

function make(tag, properties, parent) {
  const element = Object.assign(document.createElement(tag), properties);
  parent?.append(element);
  return element;
}

const tip = make("div", { id: "tip", role: "tooltip", hidden: true }, document.body);

function showTip(event, text) {
  tip.hidden = !text;
  if (!text) return;
  tip.textContent = text;
  const { clientWidth, clientHeight } = document.documentElement;
  const left = Math.min(event.clientX + 14, clientWidth - tip.offsetWidth - 4);
  const below = event.clientY + 18;
  const top = below + tip.offsetHeight < clientHeight ? below : event.clientY - tip.offsetHeight - 10;
  tip.style.left = `${Math.max(0, left)}px`;
  tip.style.top = `${Math.max(0, top)}px`;
}

// A browser shows an SVG title late, and never on a touch screen.
for (const title of document.querySelectorAll("svg title")) {
  const owner = title.parentNode;
  owner.setAttribute(owner.tagName === "svg" ? "aria-label" : "data-tip", title.textContent);
  title.remove();
}
for (const kind of ["pointermove", "pointerdown"]) {
  document.addEventListener(kind, (event) => {
    if (event.target.closest?.(".map")) return;
    showTip(event, event.target.closest?.("[data-tip]")?.dataset.tip);
  });
}
document.addEventListener("scroll", () => (tip.hidden = true), true);

// In a notebook's frame, following a link would load the notebook's own address.
for (const link of document.querySelectorAll("nav a")) {
  link.onclick = (event) => {
    event.preventDefault();
    document.querySelector(link.getAttribute("href")).scrollIntoView();
  };
}

const collator = new Intl.Collator("en", { numeric: true });

function compareCells(a, b) {
  const [x, y] = [a, b].map((cell) => parseFloat(cell.replace(/[$,]/g, "")));
  return x - y || collator.compare(a, b);
}

// Returns a function that replaces the table's rows, and keeps its order and filter.
function makeSortable(table) {
  const [box, body, headers] = [table.parentNode, table.tBodies[0], [...table.tHead.rows[0].cells]];
  let rows = [...body.rows].map((row) => [...row.cells].map((cell) => cell.textContent));
  let [column, sign] = [-1, 1];
  const filter = make("input", { type: "search", placeholder: "Filter", ariaLabel: "Filter the rows" });
  const more = make("p", { className: "remark" });
  box.before(filter);
  box.after(more);

  function draw() {
    const wanted = filter.value.trim().toLowerCase();
    const kept = rows.filter((row) => row.some((cell) => cell.toLowerCase().includes(wanted)));
    const isBlank = (row) => row[column] === "-";
    if (column >= 0) {
      kept.sort((a, b) => isBlank(a) - isBlank(b) || sign * compareCells(a[column], b[column]));
    }
    body.replaceChildren();
    for (const row of kept.slice(0, ROWS_SHOWN)) {
      const line = body.insertRow();
      row.forEach((textContent, k) => make("td", { textContent, className: headers[k].className }, line));
    }
    filter.hidden = rows.length <= ROWS_WORTH_A_FILTER && !wanted;
    more.hidden = kept.length <= ROWS_SHOWN;
    more.textContent = `The first ${ROWS_SHOWN} of ${kept.length} rows. Sort or filter to see others.`;
  }

  headers.forEach((header, k) => {
    const button = make("button", { textContent: header.textContent });
    header.replaceChildren(button);
    header.onclick = () => {
      [column, sign] = [k, k === column ? -sign : 1];
      headers.forEach((other) => other.removeAttribute("aria-sort"));
      header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      draw();
    };
  });
  filter.oninput = draw;
  draw();
  return (next) => {
    rows = next;
    draw();
  };
}

const setRows = new Map([...document.querySelectorAll("table")].map((table) => [table, makeSortable(table)]));
