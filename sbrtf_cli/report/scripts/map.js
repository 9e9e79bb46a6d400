// The map: each road coloured by its delay, with the worst events numbered. It needs no tiles, so it works offline.

const MILES_PER_DEGREE = 69.09;
const ROAD_WIDTH = 7;
const BADGE_STEP = 27; // pixels between the numbers of events that begin close together

/** Gives each station `x` and `y` on a plane, in the report's units, and `right`, a unit step to the driver's right. */
function project(roads) {
  const stations = roads.flatMap((road) => road.stations);
  const span = (values) => [Math.min(...values), Math.max(...values)];
  const [south, north] = span(stations.map((each) => each.latitude));
  const [scale, narrowing] = [MILES_PER_DEGREE * units.factor, Math.cos(((south + north) / 2) * (Math.PI / 180))];
  for (const each of stations) Object.assign(each, { x: each.longitude * scale * narrowing, y: each.latitude * scale });
  const [xs, ys] = ["x", "y"].map((name) => span(stations.map((each) => each[name])));
  const size = Math.max(xs[1] - xs[0], ys[1] - ys[0]);
  for (const road of roads) {
    road.stations.forEach((each, index, all) => {
      const [behind, ahead] = [all[Math.max(index - 2, 0)], all[Math.min(index + 2, all.length - 1)]];
      const heading = Math.atan2(ahead.y - behind.y, ahead.x - behind.x);
      each.right = [Math.sin(heading), -Math.cos(heading)];
    });
  }
  // The two directions of a freeway share their coordinates, so each is drawn a little to its own side.
  const aside = roads.length > 1 ? size / 55 : 0;
  for (const each of stations) Object.assign(each, { x: each.x + aside * each.right[0], y: each.y + aside * each.right[1] });
  return { xs, ys, size };
}

/** Returns each station's stretch, which reaches halfway to its neighbours unless they are far beyond it. */
function stretches(road, most) {
  return road.stations.flatMap((each, index, all) => {
    if (!each.observed) return [];
    const towards = (other = each) => {
      const share = Math.min(0.5, (each.length_mi / 2 + units.factor) / Math.hypot(other.x - each.x, other.y - each.y));
      return { x: each.x + share * (other.x - each.x), y: each.y + share * (other.y - each.y) };
    };
    const level = Math.round((each.daily_density / most) * (shared.heat.length - 1));
    return [{ level, points: [towards(all[index - 1]), each, towards(all[index + 1]), {}] }];
  });
}

function polyline(points, color, width, options) {
  const [x, y] = ["x", "y"].map((name) => points.map((point) => point[name] ?? null));
  return { x, y, mode: "lines", line: { color, width }, hoverinfo: "skip", ...options };
}

function stationDots(plot, roads, unit, most) {
  const stations = roads.flatMap((road) => road.stations.map((each) => ({ ...each, road: road.name })));
  const per = `${unit} per ${units.length} a day`;
  const text = stations.map((each) => {
    const delay = each.observed ? `${number(each.daily_density, 1)} ${per}` : "Never observed";
    const place = plotText(`${each.road}, ${each.label}, ${position(each.postmile)}`);
    return `<b>${delay}</b><br>${place}<br>${counted(each.events, "event")} began here`;
  });
  const { colorscale, colorbar } = heatmap(plot, sentence(per), shared.heat);
  const busiest = Math.max(1, ...stations.map((each) => each.events));
  const size = stations.map((each) => 5 + 12 * Math.sqrt(each.events / busiest));
  const color = stations.map((each) => each.daily_density);
  const marker = { size, color, colorscale, colorbar, cmin: 0, cmax: most, opacity: 1, line: { color: colours.ink, width: 0.8 } };
  const customdata = stations.map((each) => address(each.road, "events", each.station));
  return polyline(stations, colours.ink, 0, { mode: "markers", marker, text, customdata, hoverinfo: "text" });
}

/** Returns event numbers on leader lines beside the road, moved outwards where they would collide. */
function eventBadges({ roads, events }, size) {
  const placed = [];
  const sides = roads.length > 1 ? [1] : [1, -1];
  const slots = [0, -1, 1, -2].flatMap((along) => [1.3, 2.3, 3.3].flatMap((out) => sides.map((side) => [side * out, along])));
  return events.flatMap((event, rank) => {
    const head = roads.find((road) => road.name === event.corridor)?.stations.find((each) => each.station === event.head_station);
    if (!head) return [];
    const close = (other) => Math.hypot(other.head.x - head.x, other.head.y - head.y) < size / 13;
    const slot = slots.find((each) => !placed.some((other) => other.slot === each && close(other)));
    placed.push({ head, slot });
    const delay = event.delay_veh_h == null ? "" : `${number(event.delay_veh_h)} vehicle-hours, `;
    const began = new TimeFormatter(event.start.slice(0, 10));
    return {
      x: head.x,
      y: head.y,
      ax: BADGE_STEP * (slot[0] * head.right[0] - slot[1] * head.right[1]),
      ay: -BADGE_STEP * (slot[0] * head.right[1] + slot[1] * head.right[0]),
      text: `<b>${rank + 1}</b>`,
      width: 15,
      font: { color: "white" },
      bgcolor: colours.event,
      arrowhead: 0,
      arrowwidth: 1,
      arrowcolor: colours.event,
      standoff: 5,
      hovertext: `<b>${plotText(sentence(event.cause))}</b>, ${began.date(0)}<br>${delay}${duration(event.duration_min)}`,
      hoverlabel: { bgcolor: "white", font: { color: colours.ink } },
      name: address(event.corridor, "event", event.event_id),
    };
  });
}

/** Returns an arrow past a road's last station, in the direction of travel, with the road's name. */
function roadEnd({ name, stations }) {
  const { x, y, right } = stations.at(-1);
  const [east, north] = [-right[1], right[0]];
  const arrow = { ax: 30 * east, ay: -30 * north, text: "", arrowside: "start", startarrowhead: 2, arrowwidth: 1.5, standoff: 8 };
  // Beyond the arrow there may be no room, so an east-west road's name stands beside it.
  const beside = { xanchor: east > 0 ? "right" : "left", xshift: 40 * east, yshift: 30 * north + 18 * Math.sign(right[1]) };
  const label = Math.abs(east) > 0.6 ? beside : { xshift: 42 * east, yshift: 42 * north };
  return [{ x, y, ...arrow, arrowcolor: colours.ink }, { x, y, text: plotText(name), showarrow: false, ...label }];
}

function scaleBar({ xs, ys, size }) {
  const power = 10 ** Math.floor(Math.log10(size / 4));
  const length = power * [5, 2, 1].find((step) => step * power <= size / 4);
  const [x0, y] = [(xs[0] + xs[1] - length) / 2, ys[0] - size / 9];
  const text = `${Number(length.toPrecision(1))} ${units.distance}`;
  return polyline([{ x: x0, y }, { x: x0 + length, y }], colours.ink, 2, { mode: "lines+text", text: ["", ` ${text}`], textposition: "middle right" });
}

async function drawMap(plot) {
  const map = shared.maps[plot.closest(".view").dataset.corridor ?? ""];
  const { roads, unit } = map;
  for (const road of roads) convert(road.stations);
  const plane = project(roads);
  const most = Math.max(...roads.flatMap((road) => road.stations.map((each) => each.daily_density))) || 1;
  const whole = roads.flatMap((road) => [...road.stations, {}]);
  const pieces = roads.flatMap((road) => stretches(road, most));
  const coloured = shared.heat.map((colour, level) =>
    polyline(pieces.filter((piece) => piece.level === level).flatMap((piece) => piece.points), colour, ROAD_WIDTH),
  );
  const road = [polyline(whole, colours.expected, ROAD_WIDTH + 2), polyline(whole, colours.missing, ROAD_WIDTH), ...coloured];
  const hidden = ([low, high]) => ({ visible: false, range: [low - plane.size / 5, high + plane.size / 5] });
  await draw(plot, [...road, scaleBar(plane), stationDots(plot, roads, unit, most)], {
    plot_bgcolor: "#f4f6f8",
    hovermode: "closest",
    margin: { t: 10, r: 0, b: 0, l: 0 },
    xaxis: hidden(plane.xs),
    yaxis: { ...hidden(plane.ys), scaleanchor: "x" },
    annotations: [...roads.flatMap(roadEnd), ...eventBadges(map, plane.size).reverse()],
  });
  plot.on("plotly_click", ({ points }) => visit(points[0].customdata, plot));
  plot.on("plotly_clickannotation", ({ annotation }) => visit(annotation.name, plot));
}
