// Addresses and start-up: #all, #CORRIDOR/SECTION, #CORRIDOR/road/MINUTE, #CORRIDOR/events/STATION and #CORRIDOR/event/ID.
// A view's data-state goes from "usable" (its tables and first plot) to "complete" (every plot).

const views = [...document.querySelectorAll(".view")];
const started = new Map();
let lastList = null; // a function that gives the addresses in the list from which an event was opened
let fromOverview = false;
let lastPlace = "";

function alertReader(text) {
  Object.assign(document.getElementById("failure"), { textContent: text, hidden: false }).scrollIntoView();
}

function showFailure(error) {
  alertReader(`Part of this report could not be shown (${error?.message ?? error}). The file may be cut short, or the browser too old.`);
}

async function startCorridor(view) {
  const corridor = new CorridorData(await unpack(`${view.dataset.corridor}/data`).json());
  const section = (name) => view.querySelector(`[data-section="${name}"]`);
  const showRoad = roadSection(section("road"), corridor);
  const showStation = stationSection(section("station"), corridor);
  const links = (table) => () => table.rows.map((event) => corridor.link(event));
  view.lists = { events: links(eventTable(view, corridor)), unmatched: links(unmatchedTable(view, corridor)), review: reviewSection(view) };
  incidentTable(view, corridor);
  missedTable(view, corridor);
  stationTable(view, corridor);
  await showRoad();
  finishView(view, corridor, showStation);
  return { corridor, showRoad };
}

function startOverview(view) {
  view.lists = { review: reviewSection(view) };
  finishView(view, shared);
}

/** Marks a view as usable, and then draws its remaining plots. */
async function finishView(view, data, first) {
  addCsvButtons(view);
  view.dataset.state = "usable";
  performance.mark("usable");
  await new Promise((resolve) => setTimeout(resolve, 20));
  await first?.();
  await drawSummaries(view, data);
  view.dataset.state = "complete";
}

async function route() {
  const [name, section, ...rest] = location.hash.slice(1).split("/").map(decodeURIComponent);
  const view = views.find((each) => each.dataset.corridor === name) ?? views[0];
  const arrived = view.hidden;
  for (const each of views) each.hidden = each !== view;
  if (arrived) {
    scrollTo(0, 0);
    view.querySelector("h1").focus({ preventScroll: true });
  }
  if (section !== "event") {
    lastPlace = location.hash;
    dialog.close();
  }
  if (!started.has(view)) started.set(view, view.dataset.corridor ? startCorridor(view) : startOverview(view));
  const { corridor, showRoad } = (await started.get(view)) ?? {};
  const event = section === "event" && corridor?.eventsById.get(rest.join("/"));
  if (event) {
    const listed = lastList?.();
    await openEvent(corridor, event, listed?.includes(corridor.link(event)) ? listed : corridor.events.map((each) => corridor.link(each)));
  } else if (section === "event") {
    dialog.close();
    alertReader(`This report has no event ${rest.join("/")}. It may lie in another period, or another run may have moved its start.`);
  } else if (section && section !== "summary" && (arrived || rest.length)) {
    document.getElementById(`${name}/${section}`)?.scrollIntoView();
    if (section === "events" && rest.length) showEventsAt(view, rest.join("/"));
    if (section === "road" && rest.length) {
      view.querySelector('[data-part="week"]').focus({ preventScroll: true });
      await showRoad(Number(rest[0]));
    }
  }
}

// Closing an event leaves the reader where they were, or takes them back to the ranking that they came from.
dialog.addEventListener("close", () => {
  if (dialog.open || !location.hash.includes("/event/")) return;
  const { corridor } = views.find((view) => !view.hidden).dataset;
  if (fromOverview) history.back();
  else history.replaceState(null, "", lastPlace.includes("/") ? lastPlace : `#${encodeURIComponent(corridor)}`);
});

/** Notes where the reader is, so that Previous, Next and Close follow from there. */
function noteList(from) {
  const name = from.closest("[data-table]")?.dataset.table ?? from.closest("[data-section]")?.dataset.section;
  lastList = from.closest(".view")?.lists?.[name];
  fromOverview = Boolean(from.closest("#all"));
}

document.querySelector("main").addEventListener("click", ({ target }) => {
  if (target.closest("button")) return;
  noteList(target);
  const link = target.closest("a") ?? target.closest("tbody tr")?.querySelector("a");
  if (link && !target.closest("a") && !getSelection().toString()) link.click();
  else if (link?.hash === location.hash) route();
});

/** Follows an address as a click on a link to it would. */
function visit(hash, from) {
  noteList(from);
  if (hash === location.hash) route();
  else location.hash = hash;
}

addEventListener("unhandledrejection", ({ reason }) => showFailure(reason));
addEventListener("hashchange", route);
route();
