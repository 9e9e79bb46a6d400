// One event in a dialog: its figures, its incident, and observed against expected traffic around it.

const DESCRIBED = new Set(
  `corridor start end duration_min head_postmile tail_postmile head_station max_queue_mi min_speed_mph place spans words
   expected_speed_mph delay_veh_h severity kind score outcome incident description cause cost delay_min_per_vehicle
   queue_mile_hours nearby probability incident_probability within at_edge evidence queued_mi cut_off charged_veh_h other_cause
   corrected note rejected`.split(/\s+/),
);
const dialog = document.getElementById("event");

function eventFacts({ confidence }, event) {
  const speed = `${number(event.min_speed_mph)} ${units.speed}, against ${number(event.expected_speed_mph)} expected`;
  const facts = {
    Lasted: `${event.cut_off ? "at least " : ""}${duration(event.duration_min)}`,
    "Longest queue": `${number(event.queued_mi, 1)} ${units.distance}`,
    "Road affected": number(event.max_queue_mi, 1) !== number(event.queued_mi, 1) && `${number(event.max_queue_mi, 1)} ${units.distance}`,
    "Lowest speed": event.min_speed_mph != null && speed,
    Delay: event.delay_veh_h != null && `${number(event.delay_veh_h)} vehicle-hours`,
    "Per vehicle": event.delay_min_per_vehicle != null && `${number(event.delay_min_per_vehicle, 1)} min`,
    "Whole queue's cost": event.cost != null && money(event.cost),
    "Looks like": sentence(event.kind),
    [confidence.title]: confidence.value(event) != null && confidence.text(event),
  };
  const known = Object.entries(facts).filter(([, value]) => value);
  return known.map(([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value)));
}

const causeLine = (lead, ...rest) => element("p", {}, element("strong", {}, lead), ...rest);

/** Describes a record near an event, after its number on the plot. */
function recordLine(corridor, event, record, index) {
  const lasted = record.duration_min == null ? "" : `, for ${duration(record.duration_min)}`;
  const lag = record.start - event.start;
  const apart = `${duration(Math.abs(lag))} ${lag > 0 ? "after" : "before"} the queue began`;
  const logged = `logged ${corridor.clock.moment(record.start)} (${apart})${lasted}`;
  const inside = record.event_id === event.event_id && (record.delay_veh_h ? "Added to it" : "In this queue");
  const role = record.incident === event.incident ? "Cause" : inside || (record.began_queue ? "Began another queue" : "Nearby");
  const secondary = record.primary_incident ? `, secondary to ${record.primary_incident}` : "";
  const described = record.description ? `: ${record.description}` : ".";
  const { delay, delay_range } = record.shown ?? {};
  const charged = record.delay_veh_h ? ` Charged ${delay} vehicle-hours${delay_range && ` (${delay_range})`}.` : "";
  const text = ` at ${position(record.postmile)}, ${logged}.${charged} Record ${record.incident}${secondary}${described}`;
  const line = causeLine(`${role}: ${record.status === "closure" ? "lane closure" : record.category}`, marked(text, record.corrected || (role === "Cause" && event.corrected)));
  return element("div", { className: "record" }, element("b", {}, index + 1), line, recordButtons(record, index));
}

function eventCause(corridor, event, records) {
  const lines = records.map((record, index) => recordLine(corridor, event, record, index));
  const listed = event.incident != null && records[0]?.incident === event.incident;
  const rest = event.delay_veh_h - event.charged_veh_h;
  if (listed && records[0].began_queue && rest > event.delay_veh_h / 10)
    lines.splice(1, 0, causeLine("The rest: ", `${number(rest)} of its vehicle-hours are charged to no incident, and count as ${event.other_cause}.`));
  if (event.nearby && !event.incident && !lines.length) lines.push(causeLine("Logged nearby: ", sentence(event.nearby)));
  if (listed) return lines;
  const decided = event.rejected ? "A person decided this, so it counts in no total. " : "A person decided this. ";
  const meaning = shared.causeMeanings[event.cause];
  const reason = event.incident ? `See record ${event.incident}. ` : event.corrected ? decided : meaning ? `${sentence(meaning)}. ` : "";
  return [causeLine(`${sentence(event.cause)}. `, marked(reason + (event.description ?? ""), event.corrected)), ...lines];
}

/** Returns sentences on an event's evidence, and on the queue that it began in. */
function eventRemarks(corridor, event) {
  const outer = corridor.eventsById.get(event.within);
  const link = outer && element("a", { href: corridor.link(outer) }, `the queue of ${corridor.clock.moment(outer.start)}`);
  return [
    event.evidence ? `Was it an incident? ${event.evidence} ` : "",
    ...(outer ? ["It began inside ", link, ", and its delay is measured against that queue as it eases. "] : []),
  ];
}

async function drawEventSeries(corridor, event, station, from, to) {
  const names = ["speed", "flow", "occupancy"].filter((name) => name in corridor.measures);
  const layout = { showlegend: true, hovermode: "x unified", hoversubplots: "axis" };
  const traces = [];
  for (const [index, name] of names.entries()) {
    const measure = corridor.measures[name];
    const { observed, expected } = await corridor.readings(name, from, to);
    const suffix = index ? index + 1 : "";
    const row = (values, label, line) =>
      series(corridor, from, values[station], measure.unit, { name: label, legendgroup: label, showlegend: !index, yaxis: `y${suffix}`, line });
    traces.push(row(expected, "Expected", { color: colours.expected, dash: "dash", width: 2 }));
    traces.push(row(observed, "Observed", { color: colours.ink, width: 1.6 }));
    const domain = [index + 0.88, index].map((rows) => Math.max(1 - rows / (names.length - 0.12), 0));
    layout[`yaxis${suffix}`] = axis(titleOf(measure).replace(" ", "<br>"), { domain, rangemode: "tozero", nticks: 4 });
    layout.xaxis = timeAxis(corridor, from, to, { anchor: `y${suffix}`, nticks: 7 });
  }
  const here = event.spans.filter(([at]) => at === station);
  layout.shapes = here.map(([, first, stop], index) => ({
    ...shade(corridor, first * corridor.interval, stop * corridor.interval, `${colours.event}22`, "paper"),
    name: "In the event",
    showlegend: !index,
  }));
  await draw(plotNamed(dialog, "event-series"), traces, layout);
}

async function drawEvent(corridor, event, records) {
  const margin = Math.ceil(MARGIN_MIN / corridor.interval) * corridor.interval;
  const [from, to] = [event.start - margin, event.end + margin];
  const stations = [...new Set(event.spans.map(([station]) => station))].sort((one, other) => one - other);
  const { edges, bands } = corridor;
  const travel = Math.sign(edges.at(-1) - edges[0]);
  const along = (edge) => travel * edges.at(edge);
  const road = [
    travel * Math.max(along(bands.indexOf(stations[0])) - MARGIN_ALONG, along(0)),
    travel * Math.min(along(bands.indexOf(stations.at(-1)) + 1) + MARGIN_ALONG, along(-1)),
  ];
  const select = part(dialog, "station");
  const head = corridor.stations.findIndex(({ station }) => station === event.head_station);
  const around = range(corridor.stations.length).filter((at) => at >= stations[0] - 1 && at <= stations.at(-1) + 1);
  select.replaceChildren(...around.reverse().map((index) => corridor.stationOption(index)));
  select.value = stations.includes(head) ? head : stations.at(-1);
  select.onchange = () => drawEventSeries(corridor, event, Number(select.value), from, to);
  await drawTimeSpace(plotNamed(dialog, "event-map"), corridor, { from, to, variable: corridor.lead, chosen: event, road, numbered: records });
  await select.onchange();
}

function whyNoPlots(corridor, event) {
  if (!event.spans) return "This event is older than the readings that the run keeps, so it cannot be drawn.";
  if (corridor.hasWeek(Math.max(Math.floor(event.start / WEEK), 0))) return "";
  return "This week's readings were left out to keep the file small. Raise --max-mb to keep them.";
}

/** Opens the dialog for an event. `among` are the addresses that Previous and Next go through. */
async function openEvent(corridor, event, among) {
  const { clock } = corridor;
  const until = event.end - event.start < DAY ? clock.time(event.end) : clock.moment(event.end);
  const tail = event.tail_postmile === event.head_postmile ? "" : `, reaching back to ${number(event.tail_postmile, 1)}`;
  const edge = event.at_edge ? " (the last station observed)" : "";
  const extras = Object.entries(event).filter(([name, value]) => !DESCRIBED.has(name) && value != null);
  const absent = whyNoPlots(corridor, event);
  const records = corridor.recordsAround(event);
  const place = among.indexOf(corridor.link(event));
  dialog.querySelector("h2").textContent = `${sentence(event.severity)} event: ${clock.moment(event.start)} to ${until}`;
  part(dialog, "place").textContent = `${corridor.name}. Head at ${event.place}, ${position(event.head_postmile)}${edge}${tail}.`;
  part(dialog, "facts").replaceChildren(...eventFacts(corridor, event));
  part(dialog, "cause").replaceChildren(...eventCause(corridor, event, records));
  part(dialog, "count").textContent = place < 0 ? "" : `${number(place + 1)} of ${number(among.length)}`;
  part(dialog, "remarks").replaceChildren(...eventRemarks(corridor, event));
  part(dialog, "extras").textContent = extras.map(([name, value]) => `${sentence(name.replaceAll("_", " "))}: ${value}`).join(" · ");
  Object.assign(part(dialog, "absent"), { textContent: absent, hidden: !absent });
  part(dialog, "plots").hidden = Boolean(absent);
  for (const button of dialog.querySelectorAll("[data-step]")) {
    const next = place >= 0 && among[place + Number(button.dataset.step)];
    button.disabled = !next;
    button.onclick = () => location.replace(next);
  }
  startDeciding(corridor, event, records);
  if (!dialog.open) dialog.showModal();
  if (!absent) await drawEvent(corridor, event, records);
}

part(dialog, "close").onclick = () => dialog.close();
