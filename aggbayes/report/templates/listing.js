// Sorts, searches and pages the long tables. report/listings.py describes their data.
const collator = new Intl.Collator(undefined, { numeric: true });
const text = ([texts, codes], row) => texts[codes[row]] ?? "";

// Each text's place in order, so that T2 comes before T10. Figures are in order already.
function places({ isFigure, parts: [[texts]] }) {
  const order = [...texts.keys()];
  if (!isFigure) order.sort((a, b) => collator.compare(texts[a], texts[b]));
  const place = new Int32Array(order.length);
  order.forEach((code, k) => (place[code] = k));
  return place;
}

function cell({ label, isFigure, parts }, row) {
  const [value, lower, upper] = parts.map((part) => text(part, row));
  const td = document.createElement("td");
  td.classList.toggle("figure", isFigure);
  td.dataset.label = label;
  td.textContent = value;
  if (lower) {
    const small = document.createElement("small");
    small.textContent = `(${lower}${upper[0] === "-" || lower[0] === "-" ? " to " : "–"}${upper})`;
    td.append(" ", small);
  }
  return td;
}

for (const listing of document.querySelectorAll(".listing")) {
  const find = (selector) => listing.querySelector(selector);
  const columns = JSON.parse(find("script").textContent).map(([label, isFigure, parts]) => ({ label, isFigure, parts }));
  const headings = [...listing.querySelectorAll("th")];
  const ranked = [...columns[0].parts[0][1].keys()];
  const page = Number(listing.dataset.page);
  let sorted = ranked, found = ranked, first = 0, size = page;

  const draw = (from) => {
    first = from;
    const shown = found.slice(first, first + size);
    find("tbody").replaceChildren(...shown.map((row) => {
      const tr = document.createElement("tr");
      tr.append(...columns.map((column) => cell(column, row)));
      return tr;
    }));
    const [a, b, n] = [first + 1, first + shown.length, found.length].map((k) => k.toLocaleString("en"));
    find("output").textContent = shown.length ? `Rows ${a} to ${b} of ${n}.` : "No row matches.";
    find("[name=previous]").disabled = first === 0;
    find("[name=next]").disabled = first + size >= found.length;
  };

  const search = () => {
    const wanted = find("input").value.trim().toLowerCase();
    const hits = columns.filter((column) => !column.isFigure).map(({ parts: [[texts, codes]] }) =>
      [texts.map((name) => name.toLowerCase().includes(wanted)), codes]);
    found = sorted.filter((row) => hits.some(([hit, codes]) => hit[codes[row]]));
    draw(0);
  };

  // Names start from A and figures from the largest. Empty cells always come last.
  headings.forEach((heading, k) => heading.addEventListener("click", () => {
    const column = columns[k], codes = column.parts[0][1], place = (column.place ??= places(column));
    const was = heading.getAttribute("aria-sort");
    const sign = (was ? was === "ascending" : column.isFigure) ? -1 : 1;
    const key = (row) => (codes[row] < 0 ? place.length : sign * place[codes[row]]);
    sorted = [...ranked].sort((a, b) => key(a) - key(b));
    headings.forEach((other) => other.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    search();
  }));
  find("input").addEventListener("input", search);
  find("[name=previous]").addEventListener("click", () => draw(first - size));
  find("[name=next]").addEventListener("click", () => draw(first + size));
  // Paper cannot be paged, so it gets more rows.
  addEventListener("beforeprint", () => { size = 5 * page; draw(0); });
  addEventListener("afterprint", () => { size = page; draw(0); });
  listing.querySelectorAll(".controls").forEach((controls) => (controls.hidden = false));
  draw(0);
}

// Paper cannot be unfolded.
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((part) => (part.open = true)));
