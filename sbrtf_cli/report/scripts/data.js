// Unpacking what packing.py and corridor.py put into the page.

const MISSING = 255;
const packed = (name) => document.getElementById(`packed:${name}`);

function unpack(name) {
  const text = atob(packed(name).textContent);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("deflate")));
}

class Corridor {
  #weeks = new Map();

  constructor(data) {
    Object.assign(this, data);
    this.clock = new Clock(data.origin);
    this.lead = Object.keys(data.measures)[0];
    this.eventsById = new Map(data.events.map((event) => [event.event_id, event]));
    const labels = new Map(data.stations.map((station) => [station.station, station.label]));
    for (const event of data.events) event.place = labels.get(event.head_station) ?? event.head_station;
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

  /** Observed and expected values as [station][interval], from minute `from` up to `to`; null where missing. */
  async readings(variable, from, to) {
    const [first, count, perWeek] = [from, to - from, WEEK].map((minutes) => minutes / this.interval);
    const weeks = new Map();
    for (let week = Math.floor(from / WEEK); week * WEEK < to; week++) weeks.set(week, await this.#week(week));
    const { step } = this.measures[variable];
    const plane = (layer) =>
      this.stations.map((_, station) => {
        const row = (2 * Object.keys(this.measures).indexOf(variable) + layer) * this.stations.length + station;
        return Array.from({ length: count }, (_, offset) => {
          const week = Math.floor((first + offset) / perWeek);
          const code = weeks.get(week)?.[(row - week) * perWeek + first + offset] ?? MISSING;
          return code === MISSING ? null : code * step;
        });
      });
    return { observed: plane(0), expected: plane(1) };
  }

  eventsBetween(from, to) {
    return this.events.filter((event) => event.spans && event.start < to && event.end > from);
  }

  incidentsBetween(from, to) {
    return (this.incidents ?? []).filter((each) => each.start < to && endOf(each) >= from);
  }

  /** The record that best explains an event, then any others that it is the best match for. */
  incidentsOf(event) {
    const explains = (each) => each.incident === event.incident;
    const found = (this.incidents ?? []).filter((each) => explains(each) || each.event_id === event.event_id);
    return found.sort((one, other) => explains(other) - explains(one));
  }

  link(event) {
    return `#${encodeURIComponent(this.name)}/event/${encodeURIComponent(event.event_id)}`;
  }

  stationOption(index) {
    const station = this.stations[index];
    return new Option(`${station.label}, postmile ${number(station.postmile, 1)}`, index);
  }
}

const endOf = (incident) => incident.start + Math.max(incident.duration_min ?? 0, 0);
const difference = (observed, expected) => (observed == null || expected == null ? null : observed - expected);

const shared = await unpack("shared").json().catch((error) => (showFailure(error), Promise.reject(error)));
const colours = shared.colours;
