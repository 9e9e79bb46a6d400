// The reader's table of corrections. It starts as the table that the run remembers, and the browser keeps each change.

const CORRECTION_COLUMNS = ["action", "incident", "event_id", "cause", "note"];
const EVENT_ID = /^(.+?)-(\d{4})(\d\d)(\d\d)-\d{4}-/;
const fieldsOf = (row) => CORRECTION_COLUMNS.map((name) => (row[name] ?? "").trim());
const identity = (row) => JSON.stringify(fieldsOf(row));

/** Returns a test of whether a row says the same as one of these. */
function among(rows) {
  const identities = new Set(rows.map(identity));
  return (row) => identities.has(identity(row));
}

/** Returns the id of the event that a row decides, which another run may have shifted. `no queue` decides none. */
const decidedEvent = (row) => (row.action === "no queue" ? null : row.applied_to || row.event_id);

/** Returns whether two events, if both are named, began within a day. A log may use one id on days further apart. */
function closeInTime(...ids) {
  const [one, other] = ids.map((id) => Date.parse(id.match(EVENT_ID)?.slice(2).join("-")) / 60000);
  return !(Math.abs(one - other) > DAY);
}

/** Returns whether two rows cannot both stand, since they decide one event, or whether one incident began a queue. */
function clash(one, other) {
  const sameEvent = decidedEvent(one) && decidedEvent(other) && (decidedEvent(one) === decidedEvent(other) || one.event_id === other.event_id);
  const sameIncident = one.incident && one.incident === other.incident;
  const repeated = one.action === "no queue" && closeInTime(one.event_id, other.event_id);
  return Boolean(sameEvent || (sameIncident && (one.action !== other.action || repeated)));
}

class Corrections extends EventTarget {
  #history = [];
  #saved = []; // the rows as they were last saved

  /** `remembered` are the run's rows. `key` names this report in the browser's storage. */
  constructor(remembered, key) {
    super();
    Object.assign(this, { remembered, key, kept: true, isRemembered: among(remembered) });
    this.#restore();
    // Another tab is followed only if it shows the same corrections, or the two would overwrite each other without end.
    const alike = (text) => JSON.stringify(JSON.parse(text)?.remembered) === JSON.stringify(remembered);
    addEventListener("storage", (change) => change.key === key && alike(change.newValue) && this.#restore());
  }

  /** Carries the reader's changes over to the run's rows, of which those that this page has never seen prevail. */
  #restore() {
    let stored = { remembered: [], saved: [], rows: [] };
    try {
      stored = JSON.parse(localStorage.getItem(this.key)) ?? stored;
    } catch {
      this.kept = false;
    }
    const seen = among([...stored.remembered, ...stored.saved.filter(among(this.remembered))]);
    const newer = this.remembered.filter((row) => !seen(row));
    this.rows = [
      ...this.remembered.filter(among([...newer, ...stored.rows])),
      ...stored.rows.filter((row) => !seen(row) && !newer.some((other) => clash(row, other))),
    ];
    this.#saved = stored.saved;
    this.#history = [];
    if (stored.rows.length || stored.remembered.length) this.#store();
    this.dispatchEvent(new Event("change"));
  }

  #store() {
    try {
      localStorage.setItem(this.key, JSON.stringify({ remembered: this.remembered, saved: this.#saved, rows: this.rows }));
    } catch {
      this.kept = false;
    }
  }

  #set(rows) {
    this.rows = rows;
    this.#store();
    this.dispatchEvent(new Event("change"));
  }

  #change(rows) {
    this.#history.push({ rows: this.rows, hash: location.hash });
    this.#set(rows);
  }

  /** Adds a row in place of those that it clashes with. It keeps the note on the same event. */
  decide(row) {
    const earlier = this.rows.find((other) => decidedEvent(row) && decidedEvent(other) === decidedEvent(row));
    this.#change([...this.rows.filter((other) => !clash(row, other)), { note: earlier?.note ?? "", ...row }]);
  }

  withdraw(row) {
    this.#change(this.rows.filter((other) => other !== row));
  }

  /** Sets a row's note, and returns the row that replaces it. Typing is no step to undo. */
  annotate(row, note) {
    const noted = { ...row, note };
    this.#set(this.rows.map((other) => (other === row ? noted : other)));
    return noted;
  }

  get canUndo() {
    return this.#history.length > 0;
  }

  /** Takes back the last change, and returns the address at which it was made. */
  undo() {
    const { rows, hash } = this.#history.pop();
    this.#set(rows);
    return hash;
  }

  ofEvent(id) {
    return this.rows.find((row) => decidedEvent(row) === id);
  }

  /** The number of rows added, changed or withdrawn since the report was made. */
  get pending() {
    const withdrawn = this.remembered.filter((row) => !this.rows.some((other) => clash(row, other)));
    return this.rows.filter((row) => !this.isRemembered(row)).length + withdrawn.length;
  }

  save() {
    const quoted = (text) => (/[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
    const line = (fields) => `${fields.map((text) => quoted(text.replace(new RegExp(shared.formula), "'"))).join(",")}\r\n`;
    saveCsv("corrections", [CORRECTION_COLUMNS, ...this.rows.map(fieldsOf)].map(line).join(""));
    this.#saved = this.rows;
    this.#store();
  }
}

// Every file on a disk may share one storage. The key has no run id, so that decisions outlast a nightly report.
const corrections = new Corrections(shared.corrections, JSON.stringify(["sbrtf", location.pathname, Object.keys(shared.reviews).sort()]));
