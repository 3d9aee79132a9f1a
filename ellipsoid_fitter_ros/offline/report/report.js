// Fills the page, and keeps the 3D view, the list of objects and the charts on the same cloud.
// A moment of the history is [stream, seconds, status, milliseconds, objects], and each object [id, ...QUANTITIES].

const data = JSON.parse(byId("data").textContent);
const cloudCount = Object.values(data.statuses).reduce((a, b) => a + b);
const QUANTITIES = ["Centre x", "Centre y", "Centre z", "Semi-axis x", "Semi-axis y", "Semi-axis z", "Sigma: noise about the surface", "Coverage: share of the surface seen"];
const MOST_LINES = 10; // in a chart
const scene = new Scene(byId("scene"));
const charts = [...QUANTITIES, "Time per cloud, ms"].map((title) => new Chart(title, goToTime));
const slider = byId("slider");
let chosen = 0; // an object's id, or 0 for all
let timer = null;

const currentView = () => data.views[slider.value];

function goTo(place) {
  slider.value = place;
  if (currentView().stream !== scene.view?.stream) chosen = 0;
  refresh();
}

function goToTime(seconds) {
  const gaps = data.views.map((view) => (view.stream === currentView().stream ? Math.abs(view.time - seconds) : Infinity));
  goTo(gaps.indexOf(Math.min(...gaps)));
}

function choose(id) {
  chosen = id;
  const object = currentView().objects.find((each) => each.id === id);
  if (object) scene.lookAt(object.fit);
  else if (!id) scene.reset();
  refresh();
}

function togglePlaying() {
  timer = timer ? clearInterval(timer) : setInterval(() => goTo((+slider.value + 1) % data.views.length), 120);
  byId("play").textContent = timer ? "Pause" : "Play";
}

function refresh() {
  const view = currentView();
  const sampled = data.views.length < cloudCount ? `, sampled from ${count(cloudCount)}` : "";
  byId("position").textContent = `${view.time.toFixed(2)} s · ${+slider.value + 1} of ${data.views.length}${sampled}`;
  scene.show(view, chosen);
  showCloud(view);
  showHistory(view);
}

function showCloud(view) {
  const { input, source } = data.streams[view.stream];
  Object.assign(byId("status"), { textContent: view.status, className: view.status });
  byId("about").textContent = [
    ...(data.inputCount > 1 && !input.endsWith(source) ? [input] : []),
    source,
    `frame ${view.frame_id || "unknown"}`,
    ...(view.columns ? [`columns ${view.columns}`] : []),
    `bounds: ${count(view.objects.reduce((sum, object) => sum + object.bounds, 0))}`,
    `slabs: ${count(view.planes)}`,
    `unassigned points: ${count(view.unassigned_count)}`,
  ].join(" · ");
  Object.assign(byId("detail"), { textContent: view.detail, className: view.status === "FAILED" ? "FAILED" : "" });
  const labelled = view.objects.some((object) => object.label !== null);
  const headings = [">Id", ...(labelled ? [">Label"] : []), ">Centre", ">Semi-axes", ">Sigma", ">Seen", ">Ellipsoid"];
  const objects = byImportance(view.objects);
  const resolution = Math.max(...(objects[0]?.fit.slice(3, 6) ?? [])) / 30;
  const rows = objects.map((object) => objectRow(object, resolution, labelled));
  fillTable("objects", headings, rows, view.status === "FAILED" ? "No result. That is not the same as clear." : "No object.");
}

function objectRow(object, resolution, labelled) {
  const swatch = element("span", "dot");
  swatch.style.background = colourOf(object.id);
  const [sigma, coverage] = object.quality;
  const lengths = (from) => object.fit.slice(from, from + 3).map((value) => fixed(value, resolution)).join(", ");
  const label = element("span", "", swatch, object.id);
  label.title = `${count(object.inlier_count)} of ${count(object.point_count)} points are inliers; bounds: ${object.bounds}; speed: ${object.speed ?? "unknown"}`;
  const seen = !object.point_count ? "hidden" : coverage === null ? "–" : `${Math.round(100 * coverage)}%`;
  return {
    cells: [label, ...(labelled ? [object.label ?? "–"] : []), lengths(0), lengths(3), sigma?.toPrecision(2) ?? "–", seen, object.is_ellipsoid ? "yes" : "no"],
    className: object.id === chosen ? "chosen" : "",
    onclick: () => choose(object.id === chosen ? 0 : object.id),
  };
}

// For each id, its rows over time; null stands where it was not seen.
function tracksOf(moments) {
  const tracks = new Map();
  moments.forEach(([, time, , , objects], place) => {
    for (const [id, ...values] of objects) {
      const track = tracks.get(id) ?? tracks.set(id, { rows: [], last: place }).get(id);
      if (place > track.last + 1) track.rows.push(null);
      track.rows.push({ time, values });
      track.last = place;
    }
  });
  return tracks;
}

function showHistory(view) {
  const stream = data.streams[view.stream];
  const moments = data.history.filter((moment) => moment[0] === view.stream);
  byId("over-time").hidden = moments.length < 2;
  if (moments.length < 2) return;
  const tracks = tracksOf(moments);
  const crowded = tracks.size > MOST_LINES; // a drive has thousands of ids
  const listed = [...(crowded ? [chosen] : tracks.keys()), ...view.objects.map((object) => object.id)];
  const ids = [...new Set(listed)].filter(Boolean).sort((a, b) => a - b);
  byId("chosen").replaceChildren(new Option(`All ${ids.length}`, 0), ...ids.map((id) => new Option(`Object ${id}`, id)));
  byId("chosen").value = chosen;
  const leading = byImportance(view.objects).slice(0, MOST_LINES).map((object) => object.id);
  const shown = [...tracks].filter(([id]) => (chosen ? id === chosen : !crowded || leading.includes(id)));
  const few = crowded && !chosen ? ` Only the first ${MOST_LINES} objects of this cloud's list are drawn.` : "";
  const thinned = data.historyStride > 1 ? ` One cloud in ${data.historyStride} is drawn.` : "";
  byId("history-note").textContent = `${stream.source}. Click a chart to go to that time. Red ticks mark failed clouds.${thinned}${few}`;
  const failures = moments.filter((moment) => moment[2] === "FAILED").map((moment) => moment[1]);
  const linesOf = (k) => shown.map(([id, { rows }]) => ({
    name: `object ${id}: `,
    colour: colourOf(id),
    points: rows.map((row) => (row && row.values[k] !== null ? [row.time, row.values[k]] : null)),
  }));
  const timing = { name: "", colour: "#5d6b7a", points: moments.map((moment) => [moment[1], moment[3]]) };
  charts.forEach((chart, k) => chart.draw(k < QUANTITIES.length ? linesOf(k) : [timing], stream.seconds, failures, view.time));
}

function showHeader() {
  const subject = data.inputCount === 1 ? data.streams[0].input : `${count(data.inputCount)} inputs`;
  byId("subject").textContent = subject;
  document.title = `Ellipsoid fits: ${subject}`;
  const tile = (value, label, className) => element("div", "tile", element("b", className, value), label);
  const mean = (total) => (cloudCount ? (total / cloudCount).toFixed(1) : "0");
  byId("tiles").append(
    tile(count(cloudCount), cloudCount === 1 ? "cloud" : "clouds"),
    ...Object.entries(data.statuses).map(([status, n]) => tile(count(n), status, n ? status : "")),
    tile(mean(data.objectCount), "objects per cloud"),
    tile(mean(1000 * Object.values(data.stages).reduce((sum, [total]) => sum + total, 0)), "ms per cloud"),
  );
  const line = ({ input, text, lost }) => element("li", lost ? "lost" : "", input ? `${input}: ${text}` : text);
  byId("problems").append(...data.problems.map(line));
}

function showTotals() {
  const first = ({ input, seconds }) => `${seconds.toFixed(2)} s${data.inputCount > 1 ? ` of ${input}` : ""}`;
  const failures = data.failures.map((failure) => ({ cells: [count(failure.count), failure.example, first(failure)] }));
  fillTable("failures", [">Clouds", "Cause", data.inputCount > 1 ? "First at" : ">First at"], failures, "No cloud failed.");
  const most = Math.max(...Object.values(data.stages).map(([total]) => total));
  const stages = Object.entries(data.stages).map(([name, [total, longest, runs]]) => {
    const bar = element("div", "bar");
    bar.style.width = `${(100 * total) / most}%`;
    return { cells: [name, ((1000 * total) / runs).toFixed(2), (1000 * longest).toFixed(2), bar] };
  });
  fillTable("stages", ["Stage", ">Mean, ms", ">Longest, ms", "Total"], stages, "No stage ran.");
}

function showInputs() {
  const rows = Object.entries(data.streams).map(([number, stream]) => {
    const place = data.views.findIndex((view) => view.stream === +number);
    const statuses = Object.keys(data.statuses).map((status) => count(stream.statuses[status] ?? 0));
    const open = () => {
      goTo(place);
      byId("viewer").scrollIntoView();
    };
    return { cells: [stream.input, stream.source, stream.seconds.toFixed(2), ...statuses], onclick: place >= 0 && open };
  });
  if (rows.length < data.streamCount) rows.push({ cells: [`and ${count(data.streamCount - rows.length)} more`] });
  fillTable("inputs", ["Input", "Source", ">Seconds", ">OK", ">EMPTY", ">FAILED"], rows, "No input gave a result.");
  const settings = [...data.settings].sort((a, b) => b.changed - a.changed);
  const row = ({ name, value, description, changed }) => ({ cells: [name, value, description], className: changed ? "changed" : "" });
  fillTable("settings", ["Name", "Value", "Meaning"], settings.map(row));
}

showHeader();
showTotals();
showInputs();
byId("viewer").hidden = byId("over-time").hidden = !data.views.length;
byId("transport").hidden = data.views.length < 2;
if (data.views.length) {
  slider.max = data.views.length - 1;
  slider.oninput = () => goTo(slider.value);
  byId("play").onclick = togglePlaying;
  byId("reset").onclick = () => choose(0);
  byId("chosen").onchange = (event) => choose(+event.target.value);
  byId("plan").onclick = () => scene.lookDown();
  byId("cut").oninput = () => scene.drawSoon();
  byId("layers").onchange = () => scene.draw();
  window.onresize = refresh;
  // Labelled things lie among leaves or clutter, whose bounds would hide them.
  byId("show-bounds").checked = !currentView().objects.some((object) => object.label !== null);
  goTo(0);
}
