// One station's week in four rows: raw, expected, detected and recorded.

const NEAR = shared.nearStationMi * units.factor;

function series(corridor, from, values, unit, options) {
  const timing = { x0: corridor.clock.iso(from + corridor.interval / 2), dx: corridor.interval * 60000 };
  return { y: values, ...timing, mode: "lines", hovertemplate: `%{y:,.0f} ${unit}`, ...options };
}

/** Returns a band behind the plot, from one minute to another. */
function shade(corridor, from, to, fillcolor, yref) {
  const [x0, x1] = [from, to].map((minutes) => corridor.clock.iso(minutes));
  return { type: "rect", x0, x1, y0: 0, y1: 1, yref, fillcolor, line: { width: 0 }, layer: "below" };
}

function recordedRow(corridor, station, from, to) {
  const band = corridor.bands.indexOf(station);
  const ends = corridor.edges.slice(band, band + 2);
  const near = ({ postmile }) => postmile >= Math.min(...ends) - NEAR && postmile <= Math.max(...ends) + NEAR;
  const incidents = corridor.incidentsBetween(from, to).filter((each) => each.status !== "closure" && near(each));
  return {
    type: "bar",
    yaxis: "y4",
    x: incidents.map((each) => corridor.clock.iso(each.start)),
    y: incidents.map(() => 1),
    width: incidents.map((each) => Math.max(endOf(each) - each.start, shared.shortestBarMin) * 60000),
    offset: 0,
    marker: { color: colours.incident },
    hovertext: incidents.map((each) => incidentLabel(corridor, each)),
    hovertemplate: "%{hovertext}<extra></extra>",
  };
}

async function drawStationWeek(plot, corridor, station, week, variable) {
  const [from, to, measure] = [week * WEEK, (week + 1) * WEEK, corridor.measures[variable]];
  const readings = await corridor.readings(variable, from, to);
  const [observed, expected] = [readings.observed[station], readings.expected[station]];
  const detected = observed.map(() => 0);
  for (const [at, first, stop] of corridor.eventsBetween(from, to).flatMap((event) => event.spans)) {
    const [begin, end] = [first, stop].map((interval) => interval - from / corridor.interval);
    for (let index = Math.max(begin, 0); at === station && index < Math.min(end, detected.length); index++) {
      detected[index] = difference(observed[index], expected[index]) ?? 0;
    }
  }
  const top = 1.05 * Math.max(1, ...observed, ...expected);
  const hovertemplate = `%{x}<br><b>%{y:,.0f} ${measure.unit}</b><extra></extra>`;
  const row = (values, yaxis, color, options) =>
    series(corridor, from, values, measure.unit, { yaxis, hovertemplate, line: { color, width: 1 }, ...options });
  const gaps = { fill: "tozeroy", fillcolor: colours.missing, line: { width: 0, shape: "hvh" }, hoverinfo: "skip", hovertemplate: null };
  const traces = [
    row(observed.map((value) => (value == null ? top : 0)), "y", colours.missing, gaps),
    row(observed, "y", colours.ink),
    row(expected, "y2", colours.expected, { line: { color: colours.expected, width: 1.5 } }),
    row(detected, "y3", colours.event, { fill: "tozeroy", fillcolor: colours.event }),
    recordedRow(corridor, station, from, to),
  ];
  const logged = corridor.loggedWeeks.includes(week) ? `incidents within ${number(NEAR, 1)} ${units.distance}` : "no log for this week";
  const rows = [
    ["<b>Raw</b> (grey: no data)", [0.75, 0.96], { range: [0, top] }],
    ["<b>Expected</b>", [0.47, 0.68], { range: [0, top] }],
    ["<b>Detected</b>: raw minus expected, in events", [0.19, 0.4], {}],
    [`<b>Recorded</b>: ${logged}`, [0, 0.1], { range: [0, 1], visible: false }],
  ];
  const layout = { xaxis: timeAxis(corridor, from, to, { fixedrange: false, anchor: "y4", showline: true }), annotations: [] };
  rows.forEach(([text, domain, options], index) => {
    layout[`yaxis${index ? index + 1 : ""}`] = axis(titleOf(measure), { domain, ...options });
    const place = { xref: "paper", yref: "paper", x: 0, y: domain[1], xanchor: "left", yanchor: "bottom" };
    layout.annotations.push({ text, showarrow: false, ...place });
  });
  await draw(plot, traces, layout);
}

function stationSection(section, corridor) {
  const [station, variable] = [part(section, "station"), part(section, "variable")];
  const plot = plotNamed(section, "station-week");
  const show = () => drawStationWeek(plot, corridor, Number(station.value), Number(week.value), variable.value);
  const week = weekChooser(section, corridor, show);
  station.append(...range(corridor.stations.length).map((index) => corridor.stationOption(index)));
  station.value = corridor.opening.station;
  station.onchange = variable.onchange = show;
  return show;
}
