// Words, numbers and elements. The scripts in this folder are joined into one module, in the order of page.py.

const DAY = 1440;
const WEEK = 7 * DAY;
const WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const NUMBER_FORMATS = [0, 1, 2].map(
  (digits) => new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits, roundingMode: "halfEven" }),
);

/** Formats a number as Python does, and so as the terminal does: from its exact binary value, with halves to even. */
const number = (value, digits = 0) => (value == null ? "–" : NUMBER_FORMATS[digits].format(value.toFixed(30)));
const percent = (share) => (share == null ? "–" : `${number(100 * share)}%`);
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const sentence = (text) => (text ? text[0].toUpperCase() + text.slice(1) : "");
const twoDigits = (value) => String(value).padStart(2, "0");
const range = (count) => Array.from({ length: count }, (_, index) => index);
const address = (...parts) => `#${parts.map(encodeURIComponent).join("/")}`;
const part = (root, name) => root.querySelector(`[data-part="${name}"]`);

function duration(minutes) {
  if (minutes == null) return "–";
  const whole = Number(number(minutes).replaceAll(",", ""));
  return whole < 60 ? `${whole} min` : `${Math.floor(whole / 60)} h ${twoDigits(whole % 60)} min`;
}

/** Creates an element. Strings among the children become text, never markup. */
function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** Escapes text for Plotly, which reads a few HTML tags in labels. */
const plotText = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** Offers text as a CSV file. The mark at its start tells a spreadsheet that it is UTF-8. */
function saveCsv(name, text) {
  const href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  element("a", { href, download: `${name}.csv` }).click();
}

/** Formats minutes from an origin as local time. It counts in UTC, so the reader's own zone plays no part. */
class TimeFormatter {
  constructor(origin) {
    this.origin = Date.parse(`${origin}T00:00Z`);
  }

  at(minutes) {
    return new Date(this.origin + Math.round(minutes * 60000));
  }

  iso(minutes) {
    return this.at(minutes).toISOString().slice(0, 19).replace("T", " ");
  }

  minutes(isoDate) {
    return (Date.parse(`${isoDate}T00:00Z`) - this.origin) / 60000;
  }

  time(minutes) {
    return this.iso(minutes).slice(11, 16);
  }

  date(minutes) {
    const at = this.at(minutes);
    return `${at.getUTCDate()} ${MONTHS[at.getUTCMonth()]} ${at.getUTCFullYear()}`;
  }

  moment(minutes) {
    return `${WEEKDAYS[(this.at(minutes).getUTCDay() + 6) % 7]} ${this.date(minutes)}, ${this.time(minutes)}`;
  }
}

/** Formats a time that is written as 2024-01-31 08:05. */
const moment = (time) => new TimeFormatter(time.slice(0, 10)).moment(60 * time.slice(11, 13) + Number(time.slice(14, 16)));
