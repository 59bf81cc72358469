// Fetches the page again with its summary, and brings in the counts, the timeline, the density map
// and the sliders' ends. It uses `chart` from map.js and `addHandles` from form.js.
"use strict";

(async () => {
  const form = document.getElementById("form");
  const formatted = (count) => count.toLocaleString("en");

  // Returns the JSON in a script element, or `otherwise` if the page has no such element.
  function embedded(id, otherwise) {
    const script = document.getElementById(id);
    return script ? JSON.parse(script.textContent) : otherwise;
  }

  // Replaces each part of the page that is marked data-live. Returns whether that worked.
  async function bringInSummary(link) {
    const waiting = document.createElement("span");
    waiting.textContent = "Counting…";
    link.replaceWith(waiting);
    try {
      const reply = await fetch(link.dataset.own, { headers: { Accept: "text/html" } });
      const page = new DOMParser().parseFromString(await reply.text(), "text/html");
      if (!page.getElementById("grid")) throw new Error("No summary");
      for (const part of page.querySelectorAll("[data-live]")) document.getElementById(part.id)?.replaceWith(part);
      return true;
    } catch {
      waiting.replaceWith("The counts could not be had. ", link);
      return false;
    }
  }

  // Shades each cell of the grid by the logarithm of its count.
  function drawDensity(grid) {
    const { map, WORLD_OFFSETS } = chart;
    const most = grid.reduce((most, { count }) => Math.max(most, count), 1);
    map.createPane("density").style.zIndex = 300;
    const options = { renderer: L.canvas({ pane: "density" }), interactive: false, stroke: false, fillOpacity: 0.55 };
    for (const { bbox: [west, south, east, north], count } of grid) {
      const depth = Math.log(count) / Math.log(Math.max(most, 2));
      const fillColor = `hsl(${300 - 30 * depth} 60% ${80 - 50 * depth}%)`;
      for (const offset of WORLD_OFFSETS) {
        L.rectangle([[south, west + offset], [north, east + offset]], { ...options, fillColor }).addTo(map);
      }
    }
    const legend = document.getElementById("legend");
    if (most > 1) legend.append("1", document.createElement("i")); // The style sheet draws the ramp.
    legend.append(`${formatted(most)} in a cell`);
  }

  // Moves the map to show all that matches, unless it does already or the visitor has chosen a view.
  function showAllCells(grid) {
    const MAX_CELL_PIXELS = 28;
    const MIN_CELLS_ACROSS = 26;
    const { map } = chart;
    const total = grid.reduce((sum, { count }) => sum + count, 0);
    if (chart.isSettled || total <= document.querySelectorAll(".records > li").length) return;
    const cells = grid.map(({ bbox: [west, south, east, north] }) => L.latLngBounds([south, west], [north, east]));
    // Cells stay small enough to leave some of the surroundings in view.
    const pixelsAtZoom0 = map.project(cells[0].getNorthEast(), 0).x - map.project(cells[0].getSouthWest(), 0).x;
    const mostPixels = Math.min(MAX_CELL_PIXELS, map.getSize().x / MIN_CELLS_ACROSS);
    chart.show(cells, Math.log2(mostPixels / pixelsAtZoom0));
  }

  // Pointing at a bar tells its dates and its count, and dragging across bars searches their dates.
  function enableTimeline(svg) {
    const bars = [...svg.querySelectorAll("rect")];
    const readout = document.getElementById("readout");
    const usualText = readout.textContent;
    let dragStart = null;

    // Returns the pointer's place across the chart in percent, which is the bars' own unit.
    function placeOf(event) {
      const { left, width } = svg.getBoundingClientRect();
      return 100 * (event.clientX - left) / width;
    }

    // Marks the bars under the pointer or the drag, and returns their first and last dates, or null.
    function choose(event) {
      const here = placeOf(event);
      const low = Math.min(dragStart ?? here, here);
      const high = Math.max(dragStart ?? here, here);
      const chosen = bars.filter((bar) => {
        const left = bar.x.baseVal.value;
        return left <= high && left + bar.width.baseVal.value >= low;
      });
      for (const bar of bars) bar.classList.toggle("chosen", chosen.includes(bar));
      if (!chosen.length) {
        readout.textContent = usualText;
        return null;
      }
      const count = chosen.reduce((sum, bar) => sum + Number(bar.dataset.count), 0);
      const dates = { first: chosen[0].dataset.first, last: chosen.at(-1).dataset.last };
      readout.textContent = `${dates.first} to ${dates.last}: ${formatted(count)}`;
      return dates;
    }

    svg.addEventListener("pointerdown", (event) => {
      dragStart = placeOf(event);
      svg.setPointerCapture(event.pointerId);
    });
    svg.addEventListener("pointermove", choose);
    svg.addEventListener("pointerleave", () => {
      dragStart = null;
      for (const bar of bars) bar.classList.remove("chosen");
      readout.textContent = usualText;
    });
    svg.addEventListener("pointerup", (event) => {
      if (dragStart === null) return;
      const dates = choose(event);
      dragStart = null;
      if (!dates) return;
      // They become text fields, because a date field cannot hold every year.
      Object.assign(form.elements.date_after, { type: "text", value: dates.first });
      Object.assign(form.elements.date_before, { type: "text", value: dates.last });
      form.requestSubmit();
    });
  }

  for (const kind of ["pointerdown", "wheel", "keydown"]) {
    chart?.element.addEventListener(kind, () => { chart.isSettled = true; }, { passive: true });
  }
  const link = document.getElementById("summarise"); // A page that has its summary has no such link.
  if (link && !(await bringInSummary(link))) return;

  chart?.map.invalidateSize({ animate: false });
  const grid = embedded("grid", []);
  if (chart && grid.length) {
    drawDensity(grid);
    showAllCells(grid);
  }
  const scales = new Map(Object.entries(embedded("scales", {})));
  for (const slider of form.querySelectorAll(".slider")) addHandles(slider, scales.get(slider.dataset.label));
  document.querySelectorAll("#timeline svg").forEach(enableTimeline);
  document.querySelector("main").dataset.overview = "drawn";
})();
