// A sortable table, a page at a time, and saving any table.

const DELAY_TITLE = "Delay (veh\u2011h)"; // a hyphen that does not break
const tableNamed = (root, name) => root.querySelector(`[data-table="${name}"]`);
const collator = new Intl.Collator("en", { numeric: true });

/**
 * A table that the reader can sort and page through.
 *
 * A column is { title, value(row) to sort by, text(row), numeric, link(row) }. One with no value in any row is dropped.
 * `sorted` is the title of the column to sort by at first, falling unless `sign` is 1. Ties keep the order given.
 */
class SortableTable {
  constructor(root, { columns, rows, noun, pageSize = 10, sorted, sign = -1 }) {
    Object.assign(this, { noun, pageSize, total: rows.length });
    this.columns = columns.filter((column) => rows.some((row) => column.value(row) != null));
    this.order = { column: this.columns.find((column) => column.title === sorted), sign };
    this.headings = this.columns.map((column) => {
      const button = element("button", { onclick: () => this.sortBy(column) }, column.title);
      return element("th", { scope: "col", className: column.numeric ? "n" : "" }, button);
    });
    this.body = element("tbody");
    this.status = element("span", { role: "status" });
    this.earlier = element("button", { onclick: () => this.turnTo(this.page - 1) }, "Previous");
    this.later = element("button", { onclick: () => this.turnTo(this.page + 1) }, "Next");
    this.turner = element("span", { className: "joined" }, this.earlier, this.later);
    const table = element("table", {}, element("thead", {}, element("tr", {}, ...this.headings)), this.body);
    root.append(
      element("div", { className: "scroll", hidden: !rows.length }, table),
      element("div", { className: "controls pager" }, this.status, this.turner),
    );
    this.show(rows);
  }

  show(rows) {
    const { column, sign } = this.order;
    const compare = (one, other) => {
      if (one == null || other == null) return (one == null) - (other == null);
      return sign * (typeof one === "string" ? collator.compare(one, other) : one - other);
    };
    this.rows = column ? [...rows].sort((one, other) => compare(column.value(one), column.value(other))) : rows;
    this.headings.forEach((heading, index) => {
      if (this.columns[index] === column) heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      else heading.removeAttribute("aria-sort");
    });
    this.turnTo(0);
  }

  sortBy(column) {
    this.order = { column, sign: column === this.order.column ? -this.order.sign : column.numeric ? -1 : 1 };
    this.show(this.rows);
  }

  turnTo(page) {
    const count = this.rows.length;
    const first = page * this.pageSize;
    const shown = this.rows.slice(first, first + this.pageSize);
    this.page = page;
    this.body.replaceChildren(...shown.map((row) => element("tr", {}, ...this.columns.map((each) => cell(each, row)))));
    this.turner.hidden = count <= this.pageSize;
    this.earlier.disabled = page === 0;
    this.later.disabled = first + this.pageSize >= count;
    const span = this.turner.hidden ? "" : `${number(first + 1)}–${number(first + shown.length)} of `;
    const filtered = count < this.total ? `, filtered from ${number(this.total)}` : "";
    this.status.textContent = this.total ? `${span}${counted(count, this.noun)}${filtered}` : "None.";
  }
}

function cell(column, row) {
  const text = column.text ? column.text(row) : (column.value(row) ?? "");
  if (column.link) return element("td", { className: "whole" }, element("a", { href: column.link(row) }, text));
  return element("td", { className: column.numeric ? "n" : "" }, text);
}

/** Returns a cell's text, with a mark if a person decided it. */
const marked = (text, corrected) => (corrected ? element("span", {}, text, " ", element("span", { className: "corrected" }, "corrected")) : text);

/** Gives each of a view's tables a button that saves the whole of it, as tables.py wrote it. */
function addCsvButtons(view) {
  const owner = view.dataset.corridor ?? "";
  for (const table of view.querySelectorAll("[data-table]")) {
    const name = table.dataset.csv ?? table.dataset.table;
    const onclick = async () => saveCsv(`${owner || "all"}-${name}`, (await unpack(`${owner}/tables`).json())[name]);
    const button = element("button", { onclick, ariaLabel: `Save the ${name} table as CSV` }, "CSV");
    const line = element("div", { className: "save" }, "Save as", button);
    if (table.matches("table")) table.parentElement.after(line);
    else table.querySelector(".pager").append(line);
  }
}

function numberColumn(title, key, digits = 0) {
  return { title, numeric: true, value: (row) => row[key], text: (row) => number(row[key], digits) };
}
