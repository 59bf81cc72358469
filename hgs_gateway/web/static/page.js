// Adds the map to a page that already works without it.
"use strict";

(() => {
  const element = document.getElementById("map");
  if (!element || !window.L) return;
  const data = JSON.parse(document.getElementById("map-data").textContent);
  const form = document.querySelector("form");
  const BOUNDS = ["lonmin", "latmin", "lonmax", "latmax"];
  // Everything is drawn on three copies of the world, so that the meridian is no edge.
  const TURNS = [-360, 0, 360];
  const SMALLEST_PIXELS = 7;

  element.hidden = false;
  element.closest("[hidden]")?.removeAttribute("hidden");
  document.querySelector("main").classList.add("mapped");
  const map = L.map(element, {
    // Tiles come in Web Mercator. Without them, plain degrees can show the poles.
    crs: data.tiles ? L.CRS.EPSG3857 : L.CRS.EPSG4326,
    maxBounds: [[-200, -540], [200, 540]],
    maxZoom: data.tiles ? 18 : 11,
    zoomSnap: 0.25,
    minZoom: data.tiles ? 0 : -1,
  });
  map.attributionControl.setPrefix("Leaflet");

  // A ring's runs of points, without the lines along which it was cut at the meridian.
  function uncut(ring, turn) {
    const runs = [[]];
    for (const point of ring) {
      const last = runs.at(-1).at(-1);
      if (last && Math.abs(last[1] - turn) === 180 && point[1] === last[1]) runs.push([]);
      runs.at(-1).push(point);
    }
    return runs;
  }

  function drawBase() {
    if (data.tiles) {
      const credit = document.createElement("span");
      credit.textContent = data.credit;
      L.tileLayer(data.tiles, { attribution: credit.innerHTML }).addTo(map);
      return;
    }
    map.attributionControl.addAttribution("Coastlines: Natural Earth");
    map.createPane("base").style.zIndex = 200;
    const options = { renderer: L.canvas({ pane: "base", padding: 0.5 }), interactive: false };
    L.rectangle([[-90, -540], [90, 540]], { ...options, stroke: false, fillColor: "#cfe2ee", fillOpacity: 1 }).addTo(map);
    const grid = [];
    for (let lon = -540; lon <= 540; lon += 30) grid.push([[-90, lon], [90, lon]]);
    for (let lat = -90; lat <= 90; lat += 30) grid.push([[lat, -540], [lat, 540]]);
    L.polyline(grid, { ...options, color: "#b4cad9", weight: 0.7 }).addTo(map);
    fetch(data.land).then((reply) => reply.json()).then(({ rings }) => {
      for (const turn of TURNS) {
        const land = rings.map((steps) => {
          const points = [];
          for (let i = 0, x = 0, y = 0; i < steps.length; i += 2) {
            points.push([(y += steps[i + 1]) / 100, (x += steps[i]) / 100 + turn]);
          }
          return points;
        });
        L.polygon(land, { ...options, stroke: false, fillColor: "#f8f6ee", fillOpacity: 1 }).addTo(map);
        const coasts = land.flatMap((ring) => uncut([...ring, ring[0]], turn));
        L.polyline(coasts, { ...options, color: "#93aab9", weight: 0.6 }).addTo(map);
      }
      element.dataset.land = "drawn";
    });
  }

  // Footprints and the list

  const rows = [...document.querySelectorAll(".records > li")];
  const partsOf = (shape) => {
    if (shape.geometries) return shape.geometries;
    const [, multi, type] = shape.type.match(/^(Multi)?(.*)/);
    return multi ? shape.coordinates.map((coordinates) => ({ type, coordinates })) : [shape];
  };
  const parts = data.footprints.flatMap((shape, number) => (shape ? partsOf(shape) : []).map((part) => {
    const bounds = L.geoJSON(part).getBounds();
    const [width, height] = [bounds.getEast() - bounds.getWest(), bounds.getNorth() - bounds.getSouth()];
    return { ...part, number, bounds, width, size: width * height, layers: [], markers: [] };
  }));

  function pick(number, raise = false) {
    rows.forEach((row, each) => row.classList.toggle("picked", each === number));
    for (const part of parts) {
      for (const layer of [...part.layers, ...part.markers]) {
        layer.getElement()?.classList.toggle("picked", part.number === number);
        if (part.number === number && raise) layer.bringToFront();
      }
    }
  }

  function link(layer, number) {
    if (!rows[number]) return layer;
    return layer.on("mouseover", () => {
      pick(number);
      const list = rows[number].parentElement;
      if (list.scrollHeight > list.clientHeight) rows[number].scrollIntoView({ block: "nearest" });
    }).on("mouseout", () => pick(null)).on("click", () => {
      rows[number].querySelector("a")?.focus();
      pick(number);
    });
  }

  function drawFootprints() {
    // The largest go underneath, so that every footprint can be pointed at.
    for (const part of [...parts].sort((a, b) => b.size - a.size)) {
      for (const turn of TURNS) {
        const moved = (value) => typeof value[0] === "number" ? [value[1], value[0] + turn] : value.map(moved);
        const kind = part.type === "LineString" ? "line" : part.size > 3000 ? "large" : "";
        if (part.type !== "Point") {
          const points = moved(part.coordinates);
          const runs = part.type === "Polygon" ? points.flatMap((ring) => uncut(ring, turn)) : points;
          const isCut = runs.length > points.length;
          const draw = part.type === "Polygon" ? L.polygon : L.polyline;
          const layers = [draw(points, { className: `footprint ${kind}${isCut ? " cut" : ""}` })];
          if (isCut) layers.push(L.polyline(runs, { className: `footprint line ${kind}` }));
          part.layers.push(...layers.map((layer) => link(layer, part.number).addTo(map)));
        }
        const { lat, lng } = part.bounds.getCenter();
        part.markers.push(link(L.circleMarker([lat, lng + turn], { className: "footprint marker", radius: 5 }), part.number));
      }
    }
    const markSmall = () => parts.forEach(({ bounds, markers }) => {
      const pixels = map.project(bounds.getNorthEast()).distanceTo(map.project(bounds.getSouthWest()));
      markers.forEach((marker) => pixels < SMALLEST_PIXELS ? marker.addTo(map) : marker.remove());
    });
    map.on("zoomend", markSmall);
    markSmall();
    rows.forEach((row, number) => {
      for (const event of ["mouseenter", "focusin"]) row.addEventListener(event, () => pick(number, true));
      for (const event of ["mouseleave", "focusout"]) row.addEventListener(event, () => pick(null));
    });
  }

  // The box

  const wrap = (lon) => Math.abs(lon) <= 180 ? lon : lon - 360 * Math.round(lon / 360);
  const outline = L.layerGroup().addTo(map);

  // The form's box, with east never less than west, or null if it has none.
  function formBox() {
    const texts = form ? BOUNDS.map((name) => form.elements[name].value.trim().replace(",", ".")) : [];
    if (!texts.some(Boolean)) return null;
    const [west, south, east, north] = texts.map((text, i) => text ? Number(text) : [-180, -90, 180, 90][i]);
    if (![west, south, east, north].every(Number.isFinite)) return null;
    if (east - west >= 360) return L.latLngBounds([south, -180], [north, 180]);
    return L.latLngBounds([south, wrap(west)], [north, wrap(east) + (wrap(east) < wrap(west) ? 360 : 0)]);
  }

  function showBox() {
    const box = formBox();
    outline.clearLayers();
    document.getElementById("clear-box").hidden = !box;
    for (const turn of box ? TURNS : []) {
      const corners = [[box.getSouth(), box.getWest() + turn], [box.getNorth(), box.getEast() + turn]];
      L.rectangle(corners, { className: "box", interactive: false }).addTo(outline);
    }
  }

  function setBox(box) {
    const digits = Math.max(1, Math.ceil(map.getZoom() / 3));
    const whole = box && box.getEast() - box.getWest() >= 360;
    const latitude = (lat) => Math.max(-90, Math.min(90, lat));
    const sides = box && [
      whole ? -180 : wrap(box.getWest()), latitude(box.getSouth()),
      whole ? 180 : wrap(box.getEast()), latitude(box.getNorth()),
    ];
    BOUNDS.forEach((name, i) => { form.elements[name].value = box ? Number(sides[i].toFixed(digits)) : ""; });
    showBox();
  }

  function enableBox() {
    const button = document.getElementById("draw");
    let corner = null;
    const drawing = () => button.getAttribute("aria-pressed") === "true";
    const setDrawing = (on) => {
      corner = null;
      button.setAttribute("aria-pressed", on);
      element.classList.toggle("drawing", on);
      map.dragging[on ? "disable" : "enable"]();
      document.getElementById("hint").textContent = on ? "Drag across the map" : "";
    };
    button.addEventListener("click", () => setDrawing(!drawing()));
    document.addEventListener("keydown", (event) => event.key === "Escape" && setDrawing(false));
    element.addEventListener("pointerdown", (event) => {
      if (!drawing() || event.target.closest(".leaflet-control")) return;
      corner = map.mouseEventToLatLng(event);
      element.setPointerCapture(event.pointerId);
    });
    element.addEventListener("pointermove", (event) => {
      if (corner) setBox(L.latLngBounds(corner, map.mouseEventToLatLng(event)));
    });
    element.addEventListener("pointerup", (event) => {
      if (!corner) return;
      const dragged = map.latLngToContainerPoint(corner).distanceTo(map.mouseEventToContainerPoint(event)) > 3;
      setDrawing(!dragged);
      if (dragged) form.requestSubmit();
    });
    for (const [id, box] of [["use-view", () => map.getBounds()], ["clear-box", () => null]]) {
      document.getElementById(id).addEventListener("click", () => {
        setBox(box());
        form.requestSubmit();
      });
    }
    BOUNDS.forEach((name) => form.elements[name].addEventListener("input", showBox));
    // Keeps empty fields out of the address.
    form.addEventListener("formdata", ({ formData }) => {
      const filled = [...formData].filter(([, value]) => value);
      new Set(formData.keys()).forEach((name) => formData.delete(name));
      filled.forEach(([name, value]) => formData.append(name, value));
    });
    showBox();
  }

  // The smallest view of all footprints, looking at the globe from either side.
  function viewOfFootprints() {
    const some = parts.some((part) => part.width < 180) ? parts.filter((part) => part.width < 180) : parts;
    const [usual, pacific] = [0, 360].map((turn) => L.latLngBounds(some.flatMap(({ bounds }) => {
      const shift = bounds.getEast() <= 0 ? turn : 0;
      return [[bounds.getSouth(), bounds.getWest() + shift], [bounds.getNorth(), bounds.getEast() + shift]];
    })));
    const width = (bounds) => bounds.getEast() - bounds.getWest();
    return some.length ? (width(pacific) < Math.min(width(usual), 200) ? pacific : usual) : null;
  }

  const view = formBox()?.pad(0.25) ?? viewOfFootprints()?.pad(0.04);
  map.fitBounds(view ?? [[-70, -180], [80, 180]], { maxZoom: formBox() ? 11 : data.tiles ? 9 : 6 });
  drawBase();
  drawFootprints();
  if (form) enableBox();
})();
