// Unpacking what packing.py and corridor.py put into the page.

const packed = (name) => document.getElementById(`packed:${name}`);

function unpack(name) {
  const text = atob(packed(name).textContent);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("deflate")));
}

/** One corridor's events, incidents and readings, in the report's units. */
class CorridorData {
  #weeks = new Map();

  constructor(data) {
    Object.assign(this, data);
    this.edges = data.edges.map((postmile) => postmile * units.factor);
    for (const rows of [data.stations, data.events, data.roles, data.incidents ?? []]) convert(rows);
    this.clock = new TimeFormatter(data.origin);
    // Runs of the first release have only the score.
    this.confidence = data.events.some((event) => event.incident_probability != null)
      ? { title: "Incident probability", numeric: true, value: (row) => row.incident_probability, text: (row) => percent(row.incident_probability) }
      : numberColumn("Score", "score", 2);
    this.lead = Object.keys(data.measures)[0];
    this.eventsById = new Map(data.events.map((event) => [event.event_id, event]));
    this.falsePositives = data.events.filter((event) => event.outcome === "false_positive");
    this.events = data.events.filter((event) => !event.rejected);
  }

  hasWeek(week) {
    return packed(`${this.name}/${week}`) !== null;
  }

  #week(week) {
    if (!this.#weeks.has(week)) this.#weeks.set(week, this.hasWeek(week) ? this.#unpackWeek(week) : null);
    return this.#weeks.get(week);
  }

  async #unpackWeek(week) {
    const codes = new Uint8Array(await unpack(`${this.name}/${week}`).arrayBuffer());
    for (let index = 1; index < codes.length; index++) codes[index] += codes[index - 1];
    return codes;
  }

  /** Returns observed and expected values as [station][interval], from minute `from` up to `to`; null where missing. */
  async readings(variable, from, to) {
    const [first, count, perWeek] = [from, to - from, WEEK].map((minutes) => minutes / this.interval);
    const weeks = new Map();
    for (let week = Math.floor(from / WEEK); week * WEEK < to; week++) weeks.set(week, await this.#week(week));
    const { step } = this.measures[variable];
    const layerOf = (layer) =>
      this.stations.map((_, station) => {
        const row = (2 * Object.keys(this.measures).indexOf(variable) + layer) * this.stations.length + station;
        return Array.from({ length: count }, (_, offset) => {
          const week = Math.floor((first + offset) / perWeek);
          const code = weeks.get(week)?.[(row - week) * perWeek + first + offset] ?? shared.missingCode;
          return code === shared.missingCode ? null : code * step;
        });
      });
    return { observed: layerOf(0), expected: layerOf(1) };
  }

  eventsBetween(from, to) {
    return this.events.filter((event) => event.spans && event.start < to && event.end > from);
  }

  incidentsBetween(from, to) {
    return (this.incidents ?? []).filter((each) => each.start < to && endOf(each) >= from);
  }

  /** Returns the records tied to an event, its cause first, and then the others that may have begun it, the nearest first. */
  recordsAround(event) {
    const [low, high] = [event.tail_postmile, event.head_postmile].sort((one, other) => one - other);
    const tie = (each) => (each.incident === event.incident ? 2 : Number(each.event_id === event.event_id));
    const near = (each) => {
      const ends = [each.postmile, each.end_postmile ?? each.postmile];
      const during = each.start <= event.end && endOf(each) >= event.start - MARGIN_MIN;
      return during && Math.min(...ends) <= high + MARGIN_ALONG && Math.max(...ends) >= low - MARGIN_ALONG;
    };
    const closures = (this.incidents ?? []).filter((each) => each.status === "closure");
    const records = [...this.roles, ...closures].filter((each) => each.event_id === event.event_id || (each.postmile != null && near(each)));
    const apart = (each) => Math.abs(each.start - event.start) / MARGIN_MIN + Math.abs(each.postmile - event.head_postmile) / MARGIN_ALONG;
    return records.sort((one, other) => tie(other) - tie(one) || apart(one) - apart(other));
  }

  link(event) {
    return address(this.name, "event", event.event_id);
  }

  stationOption(index) {
    const station = this.stations[index];
    return new Option(`${station.label}, ${position(station.postmile)}`, index);
  }
}

const endOf = (incident) => incident.start + Math.max(incident.duration_min ?? 0, 0);
const difference = (observed, expected) => (observed == null || expected == null ? null : observed - expected);

const shared = await unpack("shared").json().catch((error) => (showFailure(error), Promise.reject(error)));
const { colours, units } = shared;

// An event is drawn with this much time and road around it, and the records there are its candidate causes.
const MARGIN_MIN = 90;
const MARGIN_ALONG = 2 * units.factor;

const position = (postmile) => `${units.marker} ${number(postmile, 1)}`;
const money = (amount) => (amount == null ? "–" : shared.currency + number(Number(amount.toPrecision(3))));

/** Converts distances and speeds to the report's units, in place, as `Units.convert` does. They keep their names. */
function convert(rows) {
  const names = Object.keys(rows[0] ?? {}).filter((name) => /(postmile|_mi|_mph)$/.test(name));
  for (const row of rows) for (const name of names) row[name] &&= Math.round(row[name] * units.factor * 1000) / 1000;
}
