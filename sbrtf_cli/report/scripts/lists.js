// The tables of events, incidents and stations.

const lastedColumn = { title: "Lasted", numeric: true, value: (row) => row.duration_min, text: (row) => duration(row.duration_min) };

function eventColumns(corridor) {
  return [
    { title: "Began", value: (row) => row.start, text: (row) => corridor.clock.moment(row.start), link: (row) => corridor.link(row) },
    { title: "Head of the queue", value: (row) => row.place.replace(` (${row.head_station})`, "") },
    numberColumn(units.position, "head_postmile", 1),
    lastedColumn,
    numberColumn(`Queue (${units.distance})`, "queued_mi", 1),
    numberColumn(`Lowest (${units.speed})`, "min_speed_mph"),
    numberColumn(DELAY_TITLE, "delay_veh_h"),
    corridor.confidence,
    { title: "Severity", value: (row) => shared.severities.indexOf(row.severity), text: (row) => sentence(row.severity) },
    { title: "Looks like", value: (row) => sentence(row.kind) },
  ];
}

function eventTable(view, corridor) {
  const root = tableNamed(view, "events");
  if (!root) return null;
  const { events, clock } = corridor;
  const logged = events.some((event) => event.cause !== "not logged");
  const cause = { title: "Cause", value: (row) => (logged ? sentence(row.cause) : null), text: (row) => marked(sentence(row.cause), row.corrected) };
  const columns = [...eventColumns(corridor), cause];
  const table = new SortableTable(root, { columns, rows: events, noun: "event", pageSize: 15, sorted: DELAY_TITLE });

  const form = view.querySelector("form");
  const fields = form.elements;
  shared.severities.forEach((name, level, { length }) => {
    if (level) fields.severity.add(new Option(sentence(name) + (level < length - 1 ? " or worse" : ""), level));
  });
  for (const name of ["kind", "cause"]) {
    for (const value of [...new Set(events.map((event) => event[name]))].sort()) fields[name].add(new Option(sentence(value), value));
  }
  for (const { station, label, postmile } of corridor.stations) fields.head_station.add(new Option(`${label}, ${position(postmile)}`, station));
  const words = (event) =>
    (event.words ??= [clock.moment(event.start), ...["event_id", "place", "severity", "kind", "cause", "description", "incident", "evidence", "note"].map((name) => event[name])]
      .join(" ")
      .toLowerCase());
  const passes = (event, terms) =>
    shared.severities.indexOf(event.severity) >= Number(fields.severity.value) &&
    ["kind", "cause", "head_station"].every((name) => !fields[name].value || event[name] === fields[name].value) &&
    !(event.end <= clock.minutes(fields.from.value)) &&
    !(event.start >= clock.minutes(fields.to.value) + DAY) &&
    terms.every((term) => words(event).includes(term));
  form.oninput = () => {
    const terms = fields.text.value.toLowerCase().split(/\s+/).filter(Boolean);
    table.show(events.filter((event) => passes(event, terms)));
  };
  form.onreset = () => table.show(events);
  form.onsubmit = (submit) => submit.preventDefault();
  return table;
}

/** Lists only the events whose head is at this station. */
function showEventsAt(view, station) {
  const form = view.querySelector("form");
  if (!form) return;
  form.reset();
  form.elements.head_station.value = station;
  form.oninput();
}

const roadLink = (corridor, row) => address(corridor.name, "road", Math.floor(row.start));

function incidentTable(view, corridor) {
  const root = tableNamed(view, "incidents");
  if (!root) return;
  const rows = corridor.roles;
  const link = (row) => (row.event_id ? corridor.link(row) : roadLink(corridor, row));
  const role = (row) => (row.primary_incident ? `Secondary to ${row.primary_incident}` : row.observed ? sentence(row.role) : "Not observed");
  const columns = [
    { title: "Logged", value: (row) => row.start, text: (row) => corridor.clock.moment(row.start), link },
    { title: "Record", value: (row) => row.incident },
    numberColumn(units.position, "postmile", 1),
    { title: "Category", value: (row) => sentence(row.category) },
    { title: "Role", value: role, text: (row) => marked(role(row), row.corrected) },
    { ...numberColumn(DELAY_TITLE, "delay_veh_h"), text: (row) => row.shown.delay },
    { ...numberColumn("Cost", "cost"), text: (row) => row.shown.cost },
    { ...numberColumn("80% range", "cost_high"), text: (row) => row.shown.cost_range },
    { ...numberColumn("Cause probability", "cause_probability"), text: (row) => percent(row.cause_probability || null) },
    numberColumn("Min per vehicle", "delay_min_per_vehicle", 1),
    { ...numberColumn("Usual speed after", "recovery_min"), text: (row) => duration(row.recovery_min) },
  ];
  const sorted = rows.some((row) => row.delay_veh_h) ? DELAY_TITLE : "Min per vehicle";
  const table = new SortableTable(root, { columns, rows, noun: "incident", sorted });
  const select = part(view, "role");
  for (const name of [...new Set(rows.map((row) => row.role))].sort()) select.add(new Option(sentence(name), name));
  select.onchange = () => table.show(rows.filter((row) => !select.value || row.role === select.value));
}

function unmatchedTable(view, corridor) {
  const root = tableNamed(view, "unmatched");
  const rows = corridor.falsePositives;
  return root && new SortableTable(root, { columns: eventColumns(corridor), rows, noun: "event", sorted: corridor.confidence.title });
}

function missedTable(view, corridor) {
  const root = tableNamed(view, "missed");
  if (!root) return;
  const rows = corridor.incidents.filter((each) => each.status === "missed");
  const link = (row) => roadLink(corridor, row);
  const columns = [
    { title: "Logged", value: (row) => row.start, text: (row) => corridor.clock.moment(row.start), link },
    numberColumn(units.position, "postmile", 1),
    lastedColumn,
    { title: "Category", value: (row) => sentence(row.category) },
    { title: "Description", value: (row) => row.description || null },
    { title: "Slowed traffic", value: (row) => row.congested, text: (row) => (row.congested ? "Yes" : "No") },
  ];
  new SortableTable(root, { columns, rows, noun: "incident", sorted: "Slowed traffic" });
}

function stationTable(view, corridor) {
  const columns = [
    { title: "Station", value: (row) => row.label },
    numberColumn(units.position, "postmile", 1),
    { title: "Observed", numeric: true, value: (row) => row.observed, text: (row) => percent(row.observed) },
    numberColumn("Faulty (h)", "fault_hours", 1),
    numberColumn("Events", "events"),
  ];
  new SortableTable(tableNamed(view, "stations"), { columns, rows: corridor.stations, noun: "station", sorted: "Observed", sign: 1 });
}
