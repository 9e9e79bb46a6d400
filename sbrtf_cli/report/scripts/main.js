// Addresses and start-up: #all, #CORRIDOR/SECTION, #CORRIDOR/road/MINUTE, #CORRIDOR/events/STATION and #CORRIDOR/event/ID.
// A view's data-state goes from "usable" (its tables and first plot) to "complete" (every plot).

const views = [...document.querySelectorAll(".view")];
const started = new Map();
let lastList = null;
let lastPlace = "";

function showFailure(error) {
  const text = `Part of this report could not be shown (${error?.message ?? error}). The file may be cut short, or the browser too old.`;
  Object.assign(document.getElementById("failure"), { textContent: text, hidden: false });
}

async function startCorridor(view) {
  const corridor = new CorridorData(await unpack(`${view.dataset.corridor}/data`).json());
  const section = (name) => view.querySelector(`[data-section="${name}"]`);
  const showRoad = roadSection(section("road"), corridor);
  const showStation = stationSection(section("station"), corridor);
  const lists = { events: eventTable(view, corridor), unmatched: unmatchedTable(view, corridor) };
  incidentTable(view, corridor);
  missedTable(view, corridor);
  stationTable(view, corridor);
  await showRoad();
  finishView(view, corridor, showStation);
  return { corridor, showRoad, lists };
}

/** Marks a view as usable, and then draws its remaining plots. */
async function finishView(view, data, first) {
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
  if (!started.has(view)) started.set(view, view.dataset.corridor ? startCorridor(view) : finishView(view, shared));
  const { corridor, showRoad, lists } = (await started.get(view)) ?? {};
  const event = section === "event" && corridor?.eventsById.get(rest.join("/"));
  if (event) {
    const rows = lists[lastList]?.rows;
    await openEvent(corridor, event, rows?.includes(event) ? rows : corridor.events);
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
  if (lastList === "overview") history.back();
  else history.replaceState(null, "", lastPlace.includes("/") ? lastPlace : `#${encodeURIComponent(corridor)}`);
});

document.querySelector("main").addEventListener("click", ({ target }) => {
  lastList = target.closest("#all") ? "overview" : target.closest("[data-table]")?.dataset.table;
  const link = target.closest("a") ?? target.closest("tbody tr")?.querySelector("a");
  if (link && !target.closest("a") && !getSelection().toString()) link.click();
  else if (link?.hash === location.hash) route();
});

/** Follows an address as a click on a link to it would. */
function visit(hash, from) {
  lastList = from.closest("#all") ? "overview" : null;
  if (hash === location.hash) route();
  else location.hash = hash;
}

addEventListener("unhandledrejection", ({ reason }) => showFailure(reason));
addEventListener("hashchange", route);
route();
