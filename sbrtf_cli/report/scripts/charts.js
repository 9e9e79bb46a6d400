// What every plot shares: the library, its look, the road and time axes, and saving.

const GRID = "#e6e9ec";
const TIME_TICKS = [
  { dtickrange: [null, 43200000], value: "%H:%M\n%a %-d %b" },
  { dtickrange: [43200001, null], value: "%a %-d %b" },
];
let library;

function loadLibrary() {
  library ??= unpack("plotly").text().then((text) => document.head.append(element("script", { textContent: text })));
  return library;
}

const isNarrow = (plot) => plot.clientWidth < 480;
const plotNamed = (root, name) => root.querySelector(`[data-plot="${name}"]`);
const colourScale = (ramp) => ramp.map((colour, index) => [index / (ramp.length - 1), colour]);
const titleOf = (measure) => `${measure.label} (${measure.unit})`;

function axis(title, options) {
  const look = { automargin: true, gridcolor: GRID, zeroline: false, fixedrange: true };
  return { title: { text: title, standoff: 8 }, ...look, ...options };
}

function timeAxis(corridor, from, to, options) {
  const shown = [from, to].map((minutes) => corridor.clock.iso(minutes));
  const labels = { tickformatstops: TIME_TICKS, hoverformat: "%a %-d %b, %H:%M", };
  return axis("", { type: "date", range: shown, ticks: "outside", ...labels, ...options });
}

function hourAxis() {
  const hours = [0, 6, 12, 18, 24];
  const ticks = { tickvals: hours, ticktext: hours.map((hour) => `${twoDigits(hour)}:00`), ticks: "outside" };
  return axis("Time of day", { range: [0, 24], showgrid: false, ...ticks });
}

function roadAxis(corridor, options) {
  const ends = [corridor.edges[0], corridor.edges.at(-1)];
  return axis(`${units.position} · direction of travel →`, { range: ends, showgrid: false, ticks: "outside", ...options });
}

function heatmap(plot, title, ramp, options) {
  const place = isNarrow(plot) ? { orientation: "h", y: 1, yanchor: "bottom" } : { xpad: 4 };
  const side = isNarrow(plot) ? "top" : "right";
  const colorbar = { title: { text: title, side }, thickness: 10, outlinewidth: 0, ...place };
  return { type: "heatmap", colorscale: colourScale(ramp), colorbar, hoverongaps: false, ...options };
}

/** Places each station's row at its band of road. A stretch with no station is left blank, and so grey. */
function alongRoad(corridor, rows) {
  const labels = corridor.stations.map((each) => plotText(`${each.label}, ${position(each.postmile)}`));
  return {
    y: corridor.edges,
    z: corridor.bands.map((station) => rows[station] ?? rows[0].map(() => null)),
    text: corridor.bands.map((station) => rows[0].map(() => labels[station] ?? "")),
  };
}

async function draw(plot, traces, layout) {
  await loadLibrary();
  const first = !plot.layout;
  const look = {
    font: { family: getComputedStyle(plot).fontFamily, size: 12, color: colours.ink },
    margin: { t: 10, r: 16, b: 0, l: 10 },
    showlegend: false,
    legend: { orientation: "h", x: 0, y: 0, yref: "container", yanchor: "bottom" },
    hoverlabel: { bgcolor: "white", bordercolor: colours.expected, font: { color: colours.ink }, align: "left" },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger must still scroll the page
  };
  const config = { displayModeBar: false, showTips: false, doubleClick: "reset" };
  await Plotly.react(plot, traces, { ...look, ...layout, ...sizeOf(plot) }, config);
  if (first) {
    plot.after(saveButtons(plot));
    resizing.observe(plot);
  }
}

/** Returns a plot's size on screen, and records it for the print style. */
function sizeOf(plot) {
  const size = plot.clientWidth ? { width: plot.clientWidth, height: plot.clientHeight } : { width: 700, height: 350 };
  for (const [name, pixels] of Object.entries(size)) plot.style.setProperty(`--${name}`, pixels);
  return size;
}

const resizing = new ResizeObserver((entries) => {
  for (const { target: plot } of entries) {
    const changed = plot.clientWidth && plot.clientWidth !== plot.layout.width;
    if (changed && !matchMedia("print").matches) Plotly.relayout(plot, { ...sizeOf(plot), "margin.autoexpand": true });
  }
});

function saveButtons(plot) {
  const button = (format) => {
    const onclick = () => {
      const filename = `${document.querySelector(".view:not([hidden])").dataset.corridor ?? "all"}-${plot.dataset.plot}`;
      Plotly.downloadImage(plot, { format, filename, scale: format === "png" ? 3 : 1, ...sizeOf(plot) });
    };
    return element("button", { onclick, ariaLabel: `Save this plot as ${format.toUpperCase()}` }, format.toUpperCase());
  };
  return element("div", { className: "save" }, "Save as", button("png"), button("svg"));
}

/** Fills a section's week chooser and its two arrows. */
function weekChooser(section, corridor, onChange) {
  const select = part(section, "week");
  for (const week of range(corridor.weekCount)) {
    const events = corridor.eventsBetween(week * WEEK, (week + 1) * WEEK).length;
    const absent = corridor.hasWeek(week) ? "" : ", readings left out";
    select.add(new Option(`Week of ${corridor.clock.date(week * WEEK)} (${counted(events, "event")}${absent})`, week));
  }
  select.value = corridor.opening.week;
  select.onchange = onChange;
  for (const button of section.querySelectorAll("[data-step]")) {
    button.onclick = () => {
      select.value = (Number(select.value) + Number(button.dataset.step) + corridor.weekCount) % corridor.weekCount;
      onChange();
    };
  }
  return select;
}
