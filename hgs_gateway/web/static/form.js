// Adds sliders to the form, and searches as soon as a choice is made.
"use strict";

// Adds two handles to a slider's two boxes. A handle at its end sets no limit.
// Without a scale, the boxes stay as they are. overview.js calls this too, once it has more scales.
function addHandles(slider, scale) {
  if (!scale) return;
  const [min, max, step] = scale;
  const legend = slider.querySelector("legend");
  const [lowerBox, upperBox] = slider.querySelectorAll("input");

  // `keepInOrder` stops the handle from passing the other one.
  function handleFor(box, name, end, keepInOrder) {
    const handle = document.createElement("input");
    Object.assign(handle, { type: "range", min, max, step, value: box.value || end });
    handle.setAttribute("aria-label", `${legend.textContent}: ${name} limit`);
    handle.addEventListener("input", () => {
      handle.value = keepInOrder(handle.value);
      box.value = Number(handle.value) === end ? "" : handle.value;
    });
    box.addEventListener("input", () => { handle.value = box.value || end; });
    return handle;
  }

  const lower = handleFor(lowerBox, "lower", min, (value) => Math.min(value, upper.value));
  const upper = handleFor(upperBox, "upper", max, (value) => Math.max(value, lower.value));
  const track = document.createElement("div");
  track.className = "track";
  track.append(lower, upper);
  legend.after(track);
}

(() => {
  const form = document.getElementById("form");
  const isWide = matchMedia("(min-width: 64rem)").matches;
  if (!isWide && !document.querySelector(".error")) document.getElementById("filters").open = false;

  // A choice searches at once only for a pointer, and where the results are in sight.
  // Keys step through other choices on their way to the one that is wanted.
  let isPointing = false;
  document.addEventListener("pointerdown", () => { isPointing = true; });
  document.addEventListener("keydown", () => { isPointing = false; });
  form.addEventListener("change", ({ target }) => {
    if (isWide && isPointing && target.matches(".options input, .track input")) form.requestSubmit();
  });
  form.elements.sort.addEventListener("change", () => {
    if (isPointing) form.requestSubmit();
  });
  form.elements.sort.addEventListener("keyup", ({ key }) => {
    if (key === "Enter") form.requestSubmit();
  });

  for (const slider of form.querySelectorAll(".slider")) addHandles(slider, JSON.parse(slider.dataset.scale));

  // After a search, the form is scrolled as it was before.
  form.scrollTop = sessionStorage.getItem("scroll") ?? 0;
  sessionStorage.removeItem("scroll");
  form.addEventListener("submit", () => sessionStorage.setItem("scroll", form.scrollTop));

  // Keeps empty fields out of the address.
  form.addEventListener("formdata", ({ formData }) => {
    const filled = [...formData].filter(([, value]) => value);
    for (const name of new Set(formData.keys())) formData.delete(name);
    for (const [name, value] of filled) formData.append(name, value);
  });
})();
