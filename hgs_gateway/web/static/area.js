// The search's area: a box or a polygon drawn on the map, or a GeoJSON, KML or WKT file.
"use strict";

(() => {
  if (!chart) return;
  const { map, element, WORLD_OFFSETS } = chart;
  const form = document.getElementById("form");
  const outlineField = form.elements.intersects;
  const BOUNDS = ["lonmin", "latmin", "lonmax", "latmax"];
  const WHOLE_WORLD = [-180, -90, 180, 90];
  const MAX_ADDRESS_LENGTH = 5000; // Web servers refuse about 8,000 characters.
  // A run is the innermost brackets of WKT: the points of one ring, line or point, as in "(1 2, 3 4)".
  const RUN = /\(([^()]+)\)/g;
  const hint = (text) => { document.getElementById("hint").textContent = text; };
  const wrap = (lon) => Math.abs(lon) <= 180 ? lon : lon - 360 * Math.round(lon / 360);
  const clampLatitude = (lat) => Math.max(-90, Math.min(90, lat));
  const rounded = (number, digits) => Number(number.toFixed(digits));
  const outline = L.layerGroup().addTo(map);

  // Returns the form's box, with east never less than west, or null if it has none.
  function formBox() {
    const texts = BOUNDS.map((name) => form.elements[name].value.trim().replace(",", "."));
    if (!texts.some(Boolean)) return null;
    const [west, south, east, north] = texts.map((text, i) => text ? Number(text) : WHOLE_WORLD[i]);
    if (![west, south, east, north].every(Number.isFinite)) return null;
    if (east - west >= 360) return L.latLngBounds([south, -180], [north, 180]);
    const crossesMeridian = wrap(east) < wrap(west);
    return L.latLngBounds([south, wrap(west)], [north, crossesMeridian ? wrap(east) + 360 : wrap(east)]);
  }

  // Reading an area as WKT

  // These two turn a run's text into [x, y] points, and back. Heights are dropped.
  function pointsOf(run) {
    return run.split(",").map((point) => point.trim().split(/\s+/).slice(0, 2).map(Number));
  }

  function runOf(points) {
    const texts = points.map((point) => point.slice(0, 2).map((number) => rounded(number, 6)).join(" "));
    return `(${texts.join(",")})`;
  }

  const collect = (texts) => texts.length === 1 ? texts[0] : `GEOMETRYCOLLECTION(${texts.join(",")})`;

  function fromGeoJson(shape) {
    const members = shape.features ?? shape.geometries ?? (shape.geometry && [shape.geometry]);
    if (members) return collect(members.map(fromGeoJson));
    const bracketed = (coordinates) => {
      const isRun = typeof coordinates[0][0] === "number";
      return isRun ? runOf(coordinates) : `(${coordinates.map(bracketed).join(",")})`;
    };
    return shape.type.toUpperCase() + bracketed(shape.type === "Point" ? [shape.coordinates] : shape.coordinates);
  }

  function fromKml(text) {
    const within = (node, name) => [...node.getElementsByTagNameNS("*", name)];
    // KML has commas within a point, and spaces between points.
    const runFrom = ({ textContent }) => {
      const points = textContent.trim().replace(/\s*,\s*/g, ",").split(/\s+/);
      return runOf(points.map((point) => point.split(",").map(Number)));
    };
    const runsIn = (node) => within(node, "coordinates").map(runFrom).join(",");
    const kml = new DOMParser().parseFromString(text, "application/xml");
    return collect([
      ...within(kml, "Polygon").map((node) => `POLYGON(${runsIn(node)})`),
      ...within(kml, "LineString").map((node) => `LINESTRING${runsIn(node)}`),
      ...within(kml, "Point").map((node) => `POINT${runsIn(node)}`),
    ]);
  }

  function asWkt(text) {
    if (text.startsWith("{")) return fromGeoJson(JSON.parse(text));
    if (text.startsWith("<")) return fromKml(text);
    return text;
  }

  // Returns an area as WKT and as runs of points. Throws if the text is no area in degrees.
  function readArea(text) {
    const wkt = asWkt(text.trim());
    const runs = [...wkt.matchAll(RUN)].map(([, run]) => pointsOf(run));
    const isInDegrees = runs.flat().every(([x, y]) => Math.abs(x) <= 540 && Math.abs(y) <= 90);
    if (!runs.length || !isInDegrees) throw new Error("No area");
    return { wkt, runs };
  }

  // Returns fewer points for a run, but never fewer than the four that a ring needs.
  function simplifiedRun(points, tolerance) {
    if (points.length <= 4) return points;
    const fewer = L.LineUtil.simplify(points.map(([x, y]) => L.point(x, y)), tolerance);
    if (fewer.length >= 4) return fewer.map(({ x, y }) => [x, y]);
    return [0, 1, 2, 3].map((third) => points[Math.round(third * (points.length - 1) / 3)]);
  }

  function simplified(wkt, tolerance) {
    const flat = wkt.replace(/\s+(ZM?|M)\s*\(/gi, "("); // "POLYGON Z (" loses its Z with its heights.
    return flat.replace(RUN, (_, run) => runOf(simplifiedRun(pointsOf(run), tolerance)));
  }

  // The form and the map

  // Draws the form's area, and returns its bounds, or null if it has none.
  function showArea() {
    const runs = [];
    const box = formBox();
    if (box) {
      const ring = [box.getSouthWest(), box.getNorthWest(), box.getNorthEast(), box.getSouthEast(), box.getSouthWest()];
      runs.push(ring.map(({ lng, lat }) => [lng, lat]));
    }
    try {
      if (outlineField.value) runs.push(...readArea(outlineField.value).runs);
    } catch { /* The server will say what is wrong with it. */ }
    outline.clearLayers();
    if (!runs.length) return null;
    for (const offset of WORLD_OFFSETS) {
      const lines = runs.map((run) => run.map(([x, y]) => [y, x + offset]));
      L.polyline(lines, { className: "box", interactive: false }).addTo(outline);
    }
    return L.latLngBounds(runs.flat().map(([x, y]) => [y, x]));
  }

  // Returns the form's four numbers for a box, with no more digits than the zoom can show.
  function sidesOf(box) {
    const digits = Math.max(1, Math.ceil(map.getZoom() / 3));
    const isAllRound = box.getEast() - box.getWest() >= 360;
    const west = isAllRound ? -180 : wrap(box.getWest());
    const east = isAllRound ? 180 : wrap(box.getEast());
    const sides = [west, clampLatitude(box.getSouth()), east, clampLatitude(box.getNorth())];
    return sides.map((side) => rounded(side, digits));
  }

  // Makes a box the form's only area. With null it has none.
  function setBox(box) {
    const sides = box ? sidesOf(box) : ["", "", "", ""];
    BOUNDS.forEach((name, i) => { form.elements[name].value = sides[i]; });
    outlineField.value = "";
    showArea();
  }

  function searchIn(wkt) {
    setBox(null);
    outlineField.value = wkt;
    form.requestSubmit();
  }

  const fitsInAddress = (wkt) => new URLSearchParams({ area: wkt }).toString().length < MAX_ADDRESS_LENGTH;

  // Searches in the area of a file, simplified ever more until it fits in an address.
  async function load(file) {
    try {
      const { wkt } = readArea(await file.text());
      let short = wkt;
      for (let tolerance = 1e-4; !fitsInAddress(short); tolerance *= 2) {
        if (tolerance > 2) return hint(`${file.name} has too many parts to search by.`);
        short = simplified(wkt, tolerance);
      }
      if (short !== wkt) sessionStorage.setItem("hint", "The outline was simplified to fit in an address.");
      searchIn(short);
    } catch {
      hint(`${file.name} holds no GeoJSON, KML or WKT area in degrees.`);
    }
  }

  // Drawing

  const TOOL_HINTS = { box: "Drag across the map", polygon: "Click each corner, then the first again" };
  const CLOSING_PIXELS = 12; // A click this near to the first or the last corner ends a polygon.
  const DRAG_PIXELS = 4; // Less movement than this is a click.
  let tool = null;
  let corners = [];
  const sketch = L.polyline([], { className: "box", interactive: false }).addTo(map);

  // Takes up a tool afresh, or with null lets the map be moved again.
  function chooseTool(name) {
    tool = name;
    corners = [];
    sketch.setLatLngs([]);
    for (const each in TOOL_HINTS) document.getElementById(`draw-${each}`).setAttribute("aria-pressed", each === name);
    element.classList.toggle("drawing", Boolean(name));
    for (const handler of [map.dragging, map.doubleClickZoom]) {
      if (name) handler.disable();
      else handler.enable();
    }
    hint(TOOL_HINTS[name] ?? "");
  }

  function isNear(corner, event, pixels) {
    return map.latLngToContainerPoint(corner).distanceTo(map.mouseEventToContainerPoint(event)) < pixels;
  }

  function closesPolygon(event) {
    if (tool !== "polygon" || corners.length < 3) return false;
    return isNear(corners[0], event, CLOSING_PIXELS) || isNear(corners.at(-1), event, CLOSING_PIXELS);
  }

  function searchInPolygon() {
    const offset = wrap(corners[0].lng) - corners[0].lng; // It may be drawn on any copy of the world.
    const pointOf = ({ lng, lat }) => [rounded(lng + offset, 4), rounded(clampLatitude(lat), 4)];
    const ring = [...corners, corners[0]].map(pointOf);
    chooseTool(null);
    searchIn(`POLYGON(${runOf(ring)})`);
  }

  element.addEventListener("pointerdown", (event) => {
    if (!tool || event.target.closest(".leaflet-control")) return;
    if (closesPolygon(event)) {
      searchInPolygon();
      return;
    }
    corners.push(map.mouseEventToLatLng(event));
    sketch.setLatLngs(corners);
    element.setPointerCapture(event.pointerId);
  });
  element.addEventListener("pointermove", (event) => {
    if (!corners.length) return;
    const here = map.mouseEventToLatLng(event);
    if (tool === "box") setBox(L.latLngBounds(corners[0], here));
    else sketch.setLatLngs([...corners, here]);
  });
  element.addEventListener("pointerup", (event) => {
    if (tool !== "box" || !corners.length) return;
    if (isNear(corners[0], event, DRAG_PIXELS)) {
      chooseTool("box");
    } else {
      chooseTool(null);
      form.requestSubmit();
    }
  });
  for (const name in TOOL_HINTS) {
    document.getElementById(`draw-${name}`).addEventListener("click", () => chooseTool(tool === name ? null : name));
  }
  document.addEventListener("keydown", (event) => {
    if (event.key === "Escape") chooseTool(null);
  });
  document.getElementById("use-view").addEventListener("click", () => {
    setBox(map.getBounds());
    form.requestSubmit();
  });

  const chooser = document.getElementById("area-file");
  document.getElementById("open-area").addEventListener("click", () => chooser.click());
  chooser.addEventListener("change", () => {
    if (chooser.files.length) load(chooser.files[0]);
  });
  document.addEventListener("dragover", (event) => event.preventDefault());
  document.addEventListener("drop", (event) => {
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    load(event.dataTransfer.files[0]);
  });
  for (const name of [...BOUNDS, "intersects"]) form.elements[name].addEventListener("input", showArea);

  const area = showArea();
  if (area) map.fitBounds(area.pad(0.25), { animate: false });
  chart.isSettled = Boolean(area);
  hint(sessionStorage.getItem("hint") ?? "");
  sessionStorage.removeItem("hint");
})();
