// Reviewing events: the list to step through, the controls that decide one, and the table of decisions.

const decisionPanel = part(dialog, "decision");
let deciding = null; // the open event and its numbered records

function decisionText({ action, incident, cause }) {
  const texts = { "not real": "Not real", began: `Record ${incident} began it`, "no queue": `Record ${incident} delayed nobody` };
  return texts[action] ?? `Cause: ${cause}`;
}

const decisionState = (row) => (!corrections.isRemembered(row) ? "Not yet applied" : row.problem ? `Fits nothing: ${row.problem}` : "Applied");

/** Returns the row that already holds this decision on the open event, if there is one. */
function standing({ action, incident = "" }) {
  const { event_id } = deciding.event;
  const here = (row) => (action === "no queue" ? closeInTime(row.event_id, event_id) : decidedEvent(row) === event_id);
  return corrections.rows.find((row) => row.action === action && (row.incident ?? "") === incident && here(row));
}

/** Makes a decision on the open event, or withdraws it if it stands. The event's id also tells apart records with one id. */
function toggleDecision(decision) {
  const row = standing(decision);
  if (row) corrections.withdraw(row);
  else corrections.decide({ ...decision, event_id: deciding.event.event_id });
}

/** Returns the two buttons that decide a record. Those of the first nine have keys. */
function recordButtons({ incident }, index) {
  const button = (action, text, key) => {
    const onclick = () => toggleDecision({ action, incident });
    const node = element("button", { onclick, ariaLabel: `${text}: record ${incident}`, decision: { action, incident } }, text);
    if (index < 9) node.setAttribute("aria-keyshortcuts", key);
    return node;
  };
  return element("span", { className: "joined" }, button("began", "Began it", index + 1), button("no queue", "No queue", `Shift+${index + 1}`));
}

function decisionLine(row) {
  const state = element("span", { className: "quiet" }, decisionState(row));
  const oninput = ({ target }) => {
    row = corrections.annotate(row, target.value);
    state.textContent = decisionState(row);
  };
  const note = element("input", { name: "note", value: row.note ?? "", oninput, autocomplete: "off" });
  const withdraw = element("button", { onclick: () => corrections.withdraw(row) }, "Withdraw");
  return element("div", { className: "controls" }, element("strong", {}, decisionText(row)), state, element("label", {}, "Note", note), withdraw);
}

/** Shows what stands decided of the open event and its records. */
function showDecisions() {
  if (!deciding) return;
  const { event, records } = deciding;
  const own = corrections.ofEvent(event.event_id);
  for (const button of dialog.querySelectorAll("button")) {
    if (button.decision) button.ariaPressed = Boolean(standing(button.decision));
  }
  part(dialog, "undo").disabled = !corrections.canUndo;
  if (document.activeElement.name === "note" && document.hasFocus()) return; // a new field would lose the cursor
  decisionPanel.elements.cause.value = own?.cause ?? "";
  const cleared = records.map(({ incident }) => standing({ action: "no queue", incident }));
  part(dialog, "decided").replaceChildren(...[own, ...cleared].filter(Boolean).map(decisionLine));
  const causes = new Set([...deciding.causes, ...corrections.rows.map((row) => row.cause)].filter((cause) => cause && cause !== "not logged"));
  document.getElementById("causes").replaceChildren(...[...causes].sort().map((cause) => new Option(cause)));
}

function startDeciding(corridor, event, records) {
  if (document.activeElement.matches("input")) decisionPanel.focus(); // what was typed belongs to the last event
  deciding = { event, records, causes: new Set(corridor.events.map((each) => each.cause)) };
  showDecisions();
}

part(dialog, "not-real").decision = { action: "not real" };
part(dialog, "not-real").onclick = ({ target }) => toggleDecision(target.decision);
part(dialog, "save").onclick = () => corrections.save();
part(dialog, "undo").onclick = () => {
  const hash = corrections.undo();
  if (hash.includes("/event/")) location.replace(hash);
};

/** Takes the cause as typed. It is also taken when the field is left, so that stepping on loses nothing. */
function takeCause() {
  const cause = decisionPanel.elements.cause.value.trim();
  const { event_id } = deciding.event;
  const own = corrections.ofEvent(event_id);
  if (cause === (own?.cause ?? "")) return;
  if (cause) corrections.decide({ action: "cause", event_id, cause });
  else corrections.withdraw(own);
}

decisionPanel.elements.cause.onchange = takeCause;
decisionPanel.onsubmit = (submit) => submit.preventDefault();
corrections.addEventListener("change", showDecisions);

addEventListener("keydown", (press) => {
  const { key, code, target, shiftKey } = press;
  if (!dialog.open || press.altKey || press.isComposing || target.matches("select")) return;
  if (target.matches("input")) {
    if (key !== "Enter" && key !== "Escape") return;
    press.preventDefault();
    return decisionPanel.focus();
  }
  const command = press.ctrlKey || press.metaKey;
  const digit = code.match(/^(?:Digit|Numpad)(\d)$/)?.[1]; // by its place, since Shift changes its character
  const name = command ? key === "z" && "u" : digit ? `${shiftKey ? "Shift+" : ""}${digit}` : key;
  const control = name === "n" ? dialog.querySelector("[name=note]") : name && dialog.querySelector(`[aria-keyshortcuts="${CSS.escape(name)}" i]`);
  if (!control) return;
  press.preventDefault();
  if (control.matches("input")) control.select();
  else if (!press.repeat || key.startsWith("Arrow")) control.click();
});

/** Sets up a view's review section, and returns the addresses of its events. */
function reviewSection(view) {
  const section = view.querySelector('[data-section="review"]');
  const rows = shared.reviews[view.dataset.corridor ?? ""];
  const link = (row) => address(row.corridor, "event", row.event_id);
  const decision = (row) => corrections.ofEvent(row.event_id);
  const columns = [
    { title: "Began", value: (row) => row.start, text: (row) => moment(row.start), link },
    { title: "Corridor", value: (row) => (view.dataset.corridor ? null : row.corridor) },
    { title: "Head of the queue", value: (row) => row.place },
    numberColumn(DELAY_TITLE, "delay_veh_h"),
    { title: "Cause", value: (row) => sentence(row.cause) },
    { title: "Why look", value: (row) => sentence(row.why) },
    { title: "Decision", value: (row) => (decision(row) ? decisionText(decision(row)) : "") },
  ];
  const table = new SortableTable(tableNamed(section, "review"), { columns, rows, noun: "event", pageSize: 5 });
  const show = () => {
    const left = table.rows.filter((row) => !decision(row));
    const { pending, kept } = corrections;
    table.turnTo(table.page);
    part(section, "start").disabled = !left.length;
    part(section, "start").onclick = () => visit(link(left[0]), section);
    part(section, "undo").disabled = !corrections.canUndo;
    part(section, "progress").textContent = [
      rows.length ? `${number(rows.length - left.length)} of ${number(rows.length)} decided.` : "",
      pending ? `${counted(pending, "change")} not yet applied.` : "",
      kept ? "" : "This browser keeps nothing for this file, so save before you close or reload it.",
    ].join(" ");
    decisionTable(part(section, "decisions"));
  };
  part(section, "undo").onclick = () => corrections.undo();
  part(section, "save").onclick = () => corrections.save();
  corrections.addEventListener("change", show);
  show();
  return () => table.rows.map(link);
}

function decisionTable(root) {
  const event = (row) => {
    const id = row.applied_to || row.event_id || "";
    const corridor = id.match(EVENT_ID)?.[1];
    return corridor in shared.reviews && !row.problem ? element("a", { href: address(corridor, "event", id) }, id) : id;
  };
  const withdraw = (row) => element("button", { onclick: () => corrections.withdraw(row) }, "Withdraw");
  const columns = [
    { title: "Decision", value: decisionText },
    { title: "Event", value: (row) => row.event_id || null, text: event },
    { title: "Note", value: (row) => row.note || null },
    { title: "State", value: decisionState },
    { title: "Change", value: () => "", text: withdraw },
  ];
  root.replaceChildren();
  if (corrections.rows.length) new SortableTable(root, { columns, rows: corrections.rows, noun: "correction" });
}
