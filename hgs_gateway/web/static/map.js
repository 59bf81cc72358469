// Adds the map, with the records' footprints, to a page that already works without it.
"use strict";

// A preview that cannot be had leaves no broken picture.
for (const image of document.querySelectorAll("img.preview")) {
  image.addEventListener("error", () => image.remove());
  if (image.complete && image.currentSrc && !image.naturalWidth) image.remove();
}

// What the other scripts use of the map, or null if the page has none. `isSettled` becomes true once
// the view has been chosen, by an area or by the visitor, and nothing else then moves it.
const chart = (() => {
  const element = document.getElementById("map");
  if (!element || !window.L) return null;
  const data = JSON.parse(document.getElementById("map-data").textContent);
  // Everything is drawn on three copies of the world, so that the meridian is no edge.
  const WORLD_OFFSETS = [-360, 0, 360];
  const SMALLEST_PIXELS = 7; // A smaller footprint gets a marker too.
  const LARGE_SQUARE_DEGREES = 3000; // A larger footprint has a style of its own.
  const widthOf = (bounds) => bounds.getEast() - bounds.getWest();

  element.hidden = false;
  element.closest("[hidden]")?.removeAttribute("hidden");
  document.querySelector("main").classList.add("mapped");
  const map = L.map(element, {
    // Tiles come in Web Mercator. Without them, plain degrees can show the poles.
    crs: data.tiles ? L.CRS.EPSG3857 : L.CRS.EPSG4326,
    maxBounds: [[-200, -540], [200, 540]],
    maxZoom: data.tiles ? 18 : 11,
    zoomSnap: 0.05,
    minZoom: data.tiles ? 0 : -1,
  });
  map.attributionControl.setPrefix("Leaflet");
  L.control.scale({ imperial: false }).addTo(map);

  // Splits a ring of [lat, lon] into runs, leaving out the edges along which it was cut at the meridian.
  function uncut(ring, offset) {
    const runs = [[]];
    let lastLon = null;
    for (const [lat, lon] of ring) {
      const isAlongMeridian = lon === lastLon && Math.abs(lon - offset) === 180;
      if (isAlongMeridian) runs.push([]);
      runs.at(-1).push([lat, lon]);
      lastLon = lon;
    }
    return runs;
  }

  // The base map's lines are stored as steps in x and y from point to point, in hundredths of a degree.
  function decodeLine(steps, offset) {
    const points = [];
    let x = 0;
    let y = 0;
    for (let i = 0; i < steps.length; i += 2) {
      x += steps[i];
      y += steps[i + 1];
      points.push([y / 100, x / 100 + offset]);
    }
    return points;
  }

  function drawTiles() {
    const credit = document.createElement("span");
    credit.textContent = data.credit; // Leaflet takes HTML, so the text is escaped by way of an element.
    L.tileLayer(data.tiles, { attribution: credit.innerHTML }).addTo(map);
  }

  // Draws the sea, a graticule, land, borders and names, from the gateway's own files.
  function drawOwnBaseMap() {
    map.attributionControl.addAttribution("Natural Earth");
    map.createPane("base").style.zIndex = 200;
    const options = { renderer: L.canvas({ pane: "base", padding: 0.5 }), interactive: false };
    L.rectangle([[-90, -540], [90, 540]], { ...options, stroke: false, fillColor: "#cfe2ee", fillOpacity: 1 }).addTo(map);
    const grid = [];
    for (let lon = -540; lon <= 540; lon += 30) grid.push([[-90, lon], [90, lon]]);
    for (let lat = -90; lat <= 90; lat += 30) grid.push([[lat, -540], [lat, 540]]);
    L.polyline(grid, { ...options, color: "#b4cad9", weight: 0.7 }).addTo(map);
    const files = [data.land, data.countries].map((address) => fetch(address).then((reply) => reply.json()));
    Promise.all(files).then(([{ rings }, { borders, names }]) => {
      for (const offset of WORLD_OFFSETS) {
        const decode = (steps) => decodeLine(steps, offset);
        const land = rings.map(decode);
        L.polygon(land, { ...options, stroke: false, fillColor: "#f8f6ee", fillOpacity: 1 }).addTo(map);
        const coasts = land.flatMap((ring) => uncut([...ring, ring[0]], offset));
        L.polyline(coasts, { ...options, color: "#93aab9", weight: 0.6 }).addTo(map);
        L.polyline(borders.map(decode), { ...options, color: "#b3a999", weight: 0.7 }).addTo(map);
      }
      drawNames(names);
      element.dataset.land = "drawn";
    });
  }

  // The largest countries come first. A name is shown if its country is large enough and it is clear of the others.
  function drawNames(names) {
    const layer = L.layerGroup().addTo(map);
    map.createPane("names").style.zIndex = 390;
    const draw = () => {
      const taken = [];
      const pixelsPerDegree = map.project([0, 1]).x - map.project([0, 0]).x;
      layer.clearLayers();
      for (const [name, lon, lat, breadth] of names) {
        const isLargeEnough = breadth * pixelsPerDegree > 12 + name.length * 2;
        if (!isLargeEnough) continue;
        const halfSize = [name.length * 3.5, 9]; // About half of the label's width and height, in pixels.
        for (const offset of WORLD_OFFSETS) {
          const place = [lat, lon + offset];
          const middle = map.project(place);
          const room = L.bounds(middle.subtract(halfSize), middle.add(halfSize));
          if (!map.getBounds().contains(place) || taken.some((other) => other.intersects(room))) continue;
          taken.push(room);
          const html = Object.assign(document.createElement("span"), { textContent: name });
          const icon = L.divIcon({ html, className: "country", iconSize: [200, 16] });
          L.marker(place, { icon, pane: "names", interactive: false, keyboard: false }).addTo(layer);
        }
      }
    };
    map.getPane("names").setAttribute("aria-hidden", "true");
    map.on("moveend", draw);
    draw();
  }

  // Footprints and the list

  const rows = [...document.querySelectorAll(".records > li")];

  // Returns the single points, lines and polygons of a GeoJSON geometry, which may be null.
  function partsOf(shape) {
    if (!shape) return [];
    if (shape.geometries) return shape.geometries;
    if (!shape.type.startsWith("Multi")) return [shape];
    const type = shape.type.slice("Multi".length);
    return shape.coordinates.map((coordinates) => ({ type, coordinates }));
  }

  // Each part has the `number` of its row in the list, and its `size` in square degrees.
  const parts = data.footprints.flatMap((shape, number) => partsOf(shape).map((part) => {
    const bounds = L.geoJSON(part).getBounds();
    const size = widthOf(bounds) * (bounds.getNorth() - bounds.getSouth());
    return { ...part, number, bounds, size, layers: [], markers: [] };
  }));

  // Highlights one record, or with null none, in the list and on the map.
  function pick(number, raise = false) {
    rows.forEach((row, each) => row.classList.toggle("picked", each === number));
    for (const part of parts) {
      for (const layer of [...part.layers, ...part.markers]) {
        layer.getElement()?.classList.toggle("picked", part.number === number);
        if (part.number === number && raise) layer.bringToFront();
      }
    }
  }

  // Makes pointing at a layer highlight its row, and returns the layer.
  function linkToRow(layer, number) {
    if (!rows[number]) return layer;
    return layer.on("mouseover", () => {
      pick(number);
      const list = rows[number].closest("#results");
      if (list.scrollHeight > list.clientHeight) rows[number].scrollIntoView({ block: "nearest" });
    }).on("mouseout", () => pick(null)).on("click", () => {
      rows[number].querySelector("a")?.focus();
      pick(number);
    });
  }

  // Turns GeoJSON's nested [lon, lat] into Leaflet's [lat, lon], on one copy of the world.
  function toLatLngs(coordinates, offset) {
    if (typeof coordinates[0] !== "number") return coordinates.map((inner) => toLatLngs(inner, offset));
    const [lon, lat] = coordinates;
    return [lat, lon + offset];
  }

  // Returns the layers that draw a part. A point has none, but only its marker.
  function layersOf(part, offset) {
    if (part.type === "Point") return [];
    const points = toLatLngs(part.coordinates, offset);
    if (part.type === "LineString") return [L.polyline(points, { className: "footprint line" })];
    const sizeClass = part.size > LARGE_SQUARE_DEGREES ? "large" : "";
    const runs = points.flatMap((ring) => uncut(ring, offset));
    if (runs.length <= points.length) return [L.polygon(points, { className: `footprint ${sizeClass}` })];
    // It was cut at the meridian, so its outline is drawn apart from its fill, without the cut.
    return [
      L.polygon(points, { className: `footprint ${sizeClass} cut` }),
      L.polyline(runs, { className: `footprint line ${sizeClass}` }),
    ];
  }

  function drawFootprints() {
    // The largest go underneath, so that every footprint can be pointed at.
    for (const part of [...parts].sort((a, b) => b.size - a.size)) {
      const { lat, lng } = part.bounds.getCenter();
      for (const offset of WORLD_OFFSETS) {
        for (const layer of layersOf(part, offset)) part.layers.push(linkToRow(layer, part.number).addTo(map));
        const marker = L.circleMarker([lat, lng + offset], { className: "footprint marker", radius: 5 });
        part.markers.push(linkToRow(marker, part.number));
      }
    }
    const markSmall = () => parts.forEach(({ bounds, markers }) => {
      const pixels = map.project(bounds.getNorthEast()).distanceTo(map.project(bounds.getSouthWest()));
      for (const marker of markers) {
        if (pixels < SMALLEST_PIXELS) marker.addTo(map);
        else marker.remove();
      }
    });
    map.on("zoomend", markSmall);
    markSmall();
    rows.forEach((row, number) => {
      for (const event of ["mouseenter", "focusin"]) row.addEventListener(event, () => pick(number, true));
      for (const event of ["mouseleave", "focusout"]) row.addEventListener(event, () => pick(null));
    });
  }

  // Tiles bear a closer look than our own base map does. A record's page shows its surroundings.
  function usualMaxZoom() {
    if (data.tiles) return 9;
    return rows.length ? 6 : 3;
  }

  // Returns the bounds around some others, with those in the western hemisphere moved east by `shift`.
  function around(all, shift) {
    return L.latLngBounds(all.flatMap((bounds) => {
      const offset = bounds.getEast() <= 0 ? shift : 0;
      return [[bounds.getSouth(), bounds.getWest() + offset], [bounds.getNorth(), bounds.getEast() + offset]];
    }));
  }

  // Shows all of some bounds, looking at the globe from whichever side makes them smaller.
  function show(all, maxZoom = usualMaxZoom()) {
    const options = { maxZoom, animate: false };
    if (!all.length) {
      map.fitBounds([[-70, -180], [80, 180]], options);
      return;
    }
    // One that spans half of the world would hide where the others are.
    const narrow = all.filter((bounds) => widthOf(bounds) < 180);
    const shown = narrow.length ? narrow : all;
    const usual = around(shown, 0);
    const pacific = around(shown, 360);
    const view = widthOf(pacific) < Math.min(widthOf(usual), 200) ? pacific : usual;
    map.fitBounds(view.pad(widthOf(view) > 300 ? 0 : 0.04), options);
  }

  show(parts.map((part) => part.bounds));
  if (data.tiles) drawTiles();
  else drawOwnBaseMap();
  drawFootprints();
  return { map, element, show, WORLD_OFFSETS, isSettled: false };
})();
