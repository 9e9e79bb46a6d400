// The time-space plot: readings along the road, events outlined, incidents marked.

const DIVERGING = ["#6e1040", "#ee7339", "#fffdf4", "#5fa3d0", "#0a2c5a"];
const MARKERS = {
  detected: { name: "Incident, detected", symbol: "diamond", size: 8, color: "white" },
  missed: { name: "Incident, missed", symbol: "x-thin", size: 6, color: colours.ink },
  unscored: { name: "Incident, not scored", symbol: "circle-open", size: 6, color: colours.ink },
};

/** Returns the edges between an event's cells and the rest, as one broken line. */
function outline(corridor, events) {
  const line = { x: [], y: [] };
  const add = (from, to, low, high) => {
    line.x.push(...[from, to].map((interval) => corridor.clock.iso(interval * corridor.interval)), null);
    line.y.push(corridor.edges[low], corridor.edges[high], null);
  };
  for (const event of events) {
    const spans = event.spans.map(([station, first, stop]) => [corridor.bands.indexOf(station), first, stop]);
    for (const [band, first, stop] of spans) {
      add(first, first, band, band + 1);
      add(stop, stop, band, band + 1);
      for (const [neighbour, edge] of [[band - 1, band], [band + 1, band + 1]]) {
        let from = first;
        for (const [other, begins, ends] of spans) {
          if (other !== neighbour || ends <= from || begins >= stop) continue;
          if (begins > from) add(from, begins, edge, edge);
          from = ends;
        }
        if (from < stop) add(from, stop, edge, edge);
      }
    }
  }
  return { ...line, mode: "lines", hoverinfo: "skip" };
}

function incidentLabel(corridor, incident) {
  const description = incident.description ? `<br>${plotText(incident.description.slice(0, 80))}` : "";
  const lasted = incident.duration_min == null ? "" : `, for ${duration(incident.duration_min)}`;
  const what = incident.status === "closure" ? "Lane closure" : sentence(incident.category ?? "incident");
  return `<b>${plotText(what)}</b> at ${position(incident.postmile)}<br>${corridor.clock.moment(incident.start)}${lasted}${description}`;
}

function incidentMarks(corridor, from, to) {
  const ends = [corridor.edges[0], corridor.edges.at(-1)];
  const [low, high] = [Math.min(...ends), Math.max(...ends)];
  const incidents = corridor.incidentsBetween(from, to);
  const marks = Object.entries(MARKERS).map(([status, { name, ...marker }]) => {
    const near = (each) => status !== "unscored" || (each.postmile >= low && each.postmile <= high);
    const chosen = incidents.filter((each) => each.status === status && near(each));
    return {
      name,
      x: chosen.map((each) => corridor.clock.iso(each.start)),
      y: chosen.map((each) => Math.min(Math.max(each.postmile, low), high)), // one just past the end sits on the edge
      text: chosen.map((each) => incidentLabel(corridor, each)),
      customdata: chosen.map((each) => each.event_id),
      mode: "markers",
      marker: { ...marker, line: { color: colours.ink, width: 1.3 } },
      cliponaxis: false,
      hovertemplate: "%{text}<extra></extra>",
    };
  });
  const closures = { name: "Lane closure", x: [], y: [], text: [], mode: "lines", hovertemplate: "%{text}<extra></extra>" };
  for (const each of incidents.filter(({ status }) => status === "closure")) {
    const [start, end] = [Math.max(each.start, from), Math.min(endOf(each), to)].map((at) => corridor.clock.iso(at));
    const [near, far] = [each.postmile, each.end_postmile ?? each.postmile];
    closures.x.push(start, end, end, start, start, null);
    closures.y.push(near, near, far, far, near, null);
    closures.text.push(...Array(6).fill(incidentLabel(corridor, each)));
  }
  return [...marks, { ...closures, line: { color: colours.ink, width: 1, dash: "dot" } }].filter(({ x }) => x.length);
}

/** Returns a record's number, beside its mark or else at the edge of the plot. */
function recordNumber(corridor, { start, postmile }, text, from, road) {
  const y = Math.min(Math.max(postmile, Math.min(...road)), Math.max(...road));
  const look = { ax: -14, ay: -12, arrowhead: 0, arrowwidth: 1, standoff: 4, bgcolor: colours.ink, font: { color: "white", size: 11 }, width: 13 };
  return { x: corridor.clock.iso(Math.max(start, from)), y, text: String(text), ...look };
}

/** Draws the time-space plot. `chosen` is an event to highlight; `road` is the postmiles to show; `numbered` are records. */
async function drawTimeSpace(plot, corridor, { from, to, variable, layer = "observed", chosen, road, numbered = [] }) {
  const measure = corridor.measures[variable];
  const { observed, expected } = await corridor.readings(variable, from, to);
  let [rows, ramp, limits] = [layer === "expected" ? expected : observed, measure.ramp, { zmin: 0, zmax: measure.top }];
  if (layer === "difference") {
    rows = observed.map((row, station) => row.map((value, at) => difference(value, expected[station][at])));
    ramp = variable === "occupancy" ? [...DIVERGING].reverse() : DIVERGING;
    limits = { zmin: -0.6 * measure.top, zmax: 0.6 * measure.top };
  }
  const title = { observed: "", expected: ", expected", difference: ", observed less expected" }[layer];
  const cells = heatmap(plot, titleOf(measure) + title, ramp, {
    ...alongRoad(corridor, rows),
    ...limits,
    x0: corridor.clock.iso(from + corridor.interval / 2),
    dx: corridor.interval * 60000,
    hovertemplate: `<b>%{z:,.0f} ${measure.unit}</b> on %{x}<br>%{text}<extra></extra>`,
  });
  const events = corridor.eventsBetween(from, to);
  const pen = (width) => ({ color: colours.event, width });
  const others = outline(corridor, events.filter((event) => event !== chosen));
  const traces = [
    cells,
    chosen && { ...outline(corridor, [chosen]), name: "This event", line: pen(2.5) },
    { ...others, name: chosen ? "Other events" : "Event", line: pen(chosen ? 0.8 : to - from > DAY ? 1.2 : 1.8) },
    ...incidentMarks(corridor, from, to),
    { name: "No data", x: [null], y: [null], mode: "markers", marker: { symbol: "square", size: 12, color: colours.missing } },
  ];
  const first = !plot.layout;
  await draw(plot, traces.filter(Boolean), {
    plot_bgcolor: colours.missing,
    showlegend: true,
    annotations: numbered.map((record, index) => recordNumber(corridor, record, index + 1, from, road)),
    hovermode: "closest",
    hoverdistance: 6,
    // Margins that fit themselves make Plotly paint the cells twice.
    ...(plot.clientWidth > 800 && { margin: { t: 10, r: 85, b: 75, l: 60, autoexpand: false } }),
    xaxis: timeAxis(corridor, from, to, { fixedrange: false, showgrid: false }),
    yaxis: roadAxis(corridor, { fixedrange: false, ...(road && { range: road }) }),
  });
  plot.shown = { corridor, from, events };
  if (first) plot.on("plotly_click", ({ points }) => openClicked(plot.shown, points[0]));
}

/** Opens the event at or near a click. A week has two intervals to the pixel, so a click cannot be exact. */
function openClicked({ corridor, from, events }, point) {
  let event = corridor.eventsById.get(point.customdata);
  if (point.data.type === "heatmap") {
    const [band, column] = point.pointIndex;
    const at = from / corridor.interval + column;
    const holds = (slack) => (each) =>
      each.spans.some(([station, first, stop]) => station === corridor.bands[band] && at >= first - slack && at < stop + slack);
    event = events.find(holds(0)) ?? events.find(holds(3));
  }
  if (event) location.hash = corridor.link(event);
}

/** Sets up the time-space section. Returns `show`, which goes to the day of a given minute, or draws the days now chosen. */
function roadSection(section, corridor) {
  let day = null;
  const week = weekChooser(section, corridor, () => show());
  const buttons = [null, ...range(7)].map((index) => {
    const onclick = () => ((day = index), show());
    return element("button", { onclick }, index === null ? "Week" : WEEKDAYS[index]);
  });
  part(section, "days").append(...buttons);
  const [variable, layer] = [part(section, "variable"), part(section, "layer")];
  variable.onchange = layer.onchange = () => show();

  function show(minute) {
    if (minute != null) [week.value, day] = [Math.floor(minute / WEEK), Math.floor((minute % WEEK) / DAY)];
    buttons.forEach((button, index) => button.setAttribute("aria-pressed", index - 1 === (day ?? -1)));
    const from = week.value * WEEK + (day ?? 0) * DAY;
    const view = { from, to: from + (day === null ? WEEK : DAY), variable: variable.value, layer: layer.value };
    return drawTimeSpace(plotNamed(section, "time-space"), corridor, view);
  }
  return show;
}
