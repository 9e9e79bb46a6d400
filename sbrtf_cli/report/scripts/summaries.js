// The plots that sum up a whole run. Each is drawn only if the template has an element for it.

const hourCells = (rows) => ({ x: range(25), customdata: rows.map(() => range(24).map((hour) => `${twoDigits(hour)}:00`)) });
const runDays = (corridor) => range(corridor.observed[0].length).map((day) => corridor.clock.iso((corridor.firstDay + day) * DAY));
const dateAxis = () => axis("", { type: "date", showgrid: false, ticks: "outside", tickformat: "%-d %b", hoverformat: "%a %-d %b %Y", nticks: 10 });

function drawDelayByPlace(plot, corridor) {
  const { unit, density_by_station_and_hour: sums } = corridor.delays;
  const rows = sums.map((row, station) => (corridor.stations[station].observed ? row : row.map(() => null)));
  const cells = heatmap(plot, `${sentence(unit)} per ${units.length}`, shared.heat, {
    ...alongRoad(corridor, rows),
    ...hourCells(corridor.bands),
    zmin: 0,
    hovertemplate: `<b>%{z:,.1f} ${unit} per ${units.length}</b> in the hour from %{customdata}<br>%{text}<extra></extra>`,
  });
  return draw(plot, [cells], { plot_bgcolor: colours.missing, xaxis: hourAxis(), yaxis: roadAxis(corridor) });
}

function drawDelayByWeekday(plot, { delays: { unit, by_weekday_and_hour: z } }) {
  const hovertemplate = `<b>%{z:,.1f} ${unit}</b> on %{y} in the hour from %{customdata}<extra></extra>`;
  const cells = heatmap(plot, sentence(unit), shared.heat, { z, y: WEEKDAYS, ...hourCells(z), zmin: 0, ygap: 2, hovertemplate });
  return draw(plot, [cells], { xaxis: hourAxis(), yaxis: axis("", { autorange: "reversed", showgrid: false, ticks: "", ticksuffix: " " }) });
}

function drawDelayByDay(plot, corridor) {
  const { unit, by_day: y } = corridor.delays;
  const hovertemplate = `<b>%{y:,.0f} ${unit}</b> on %{x}<extra></extra>`;
  const bars = { type: "bar", x: runDays(corridor), y, marker: { color: colours.event }, hovertemplate };
  return draw(plot, [bars], { xaxis: dateAxis(), yaxis: axis(sentence(unit), { tickformat: ",~f" }) });
}

function drawNormalDay(plot, corridor) {
  const select = part(plot.closest("section"), "days");
  const measure = corridor.measures[corridor.lead];
  const starts = range(DAY / corridor.interval + 1).map((index) => index * corridor.interval);
  const times = starts.slice(0, -1).map((minutes) => corridor.clock.time(minutes));
  const cells = heatmap(plot, `${titleOf(measure)}, expected`, measure.ramp, {
    ...alongRoad(corridor, corridor.typical[select.value]),
    x: starts.map((minutes) => minutes / 60),
    customdata: corridor.bands.map(() => times),
    zmin: 0,
    zmax: measure.top,
    hovertemplate: `<b>%{z:,.0f} ${measure.unit}</b> at %{customdata}<br>%{text}<extra></extra>`,
  });
  select.onchange = () => drawNormalDay(plot, corridor);
  return draw(plot, [cells], { plot_bgcolor: colours.missing, xaxis: hourAxis(), yaxis: roadAxis(corridor) });
}

function drawAccuracy(plot, { curves }) {
  const traces = Object.entries(curves).flatMap(([key, curve]) => {
    const { name, color } = shared.curveStyles[key];
    const both = { x: curve.false_positives, mode: "lines", legendgroup: key };
    const text = curve.events.map((count) => `The surest ${counted(count, "event")}`);
    const marker = { color, size: curve.events.map((_, index, { length }) => (index === length - 1 ? 8 : 0)), opacity: 1 };
    const hovertemplate = "<b>%{y:.0%} detected</b>, with %{x:,} false positives<br>%{text}<extra></extra>";
    return [
      { ...both, name, y: curve.accuracy, mode: "lines+markers", marker, line: { color }, cliponaxis: false, text, hovertemplate },
      { ...both, name: "The same by chance", y: curve.chance, line: { color, dash: "dot", width: 1.5 }, hovertemplate: "%{y:.0%} by chance<extra></extra>" },
    ];
  });
  const most = Math.max(4, ...traces[0].x);
  return draw(plot, traces, {
    showlegend: true,
    xaxis: axis("False positives, admitting the surest events first", { range: [0, 1.03 * most], tickformat: ",d", nticks: 6 }),
    yaxis: axis("Incidents detected", { range: [0, 1.02], tickformat: ".0%" }),
  });
}

function drawObserved(plot, corridor) {
  const cells = heatmap(plot, "Readings observed (%)", [colours.expected, "#f5faff"], {
    ...alongRoad(corridor, corridor.observed),
    x: runDays(corridor),
    zmin: 0,
    zmax: 100,
    hovertemplate: "<b>%{z}% observed</b> on %{x}<br>%{text}<extra></extra>",
  });
  return draw(plot, [cells], { plot_bgcolor: colours.missing, xaxis: dateAxis(), yaxis: roadAxis(corridor) });
}

const SUMMARIES = {
  map: drawMap,
  "delay-by-place": drawDelayByPlace,
  "delay-by-weekday": drawDelayByWeekday,
  "delay-by-day": drawDelayByDay,
  "normal-day": drawNormalDay,
  accuracy: drawAccuracy,
  observed: drawObserved,
};

/** Draws the summary plots one at a time, so that the page stays responsive. */
async function drawSummaries(view, data) {
  for (const [name, drawOne] of Object.entries(SUMMARIES)) {
    await new Promise((resolve) => setTimeout(resolve, 20));
    const plot = plotNamed(view, name);
    if (plot) await drawOne(plot, data);
  }
}
