// Draws each solid's view of the report with plotly.js. viewer.py makes the data, and says what they hold.
"use strict";

// plotly.js turns a scene about its z axis. These are the body's axes under plotly's names, by the one that points up.
const AXES = { y: { x: 2, y: 0, z: 1 }, z: { x: 0, y: 1, z: 2 } };
const LIGHTING = { ambient: 0.8, diffuse: 0.26, specular: 0, fresnel: 0, facenormalsepsilon: 0 };
const OPTIONS = {
  responsive: true,
  displaylogo: false,
  displayModeBar: true,
  scrollZoom: false, // The wheel is left to the page.
  modeBarButtons: [["tableRotation", "zoom3d", "pan3d", "resetCameraDefault3d"]],
};

const byAxis = (view, value, suffix = "") =>
  Object.fromEntries(Object.entries(AXES[view.up]).map(([name, axis]) => [name + suffix, value(axis)]));

async function unpacked(element) {
  const bytes = Uint8Array.from(atob(element.textContent), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

async function loadLibrary() {
  const script = document.createElement("script");
  script.textContent = await unpacked(document.getElementById("plotly"));
  document.head.append(script);
}

/** Return the traces with those of a part's triangles for which `isWanted` holds: one, or none if there are none. */
function meshes(view, part, isWanted, look) {
  const wanted = part.triangles[0].map((_, n) => isWanted(part.triangles.map((corners) => corners[n])));
  const [i, j, k] = part.triangles.map((corners) => corners.filter((_, n) => wanted[n]));
  const coordinates = byAxis(view, (axis) => part["xyz"[axis]]);
  return i.length ? [{ type: "mesh3d", ...coordinates, i, j, k, flatshading: true, lighting: LIGHTING, ...look }] : [];
}

function traces(view, fieldName, partName) {
  const field = view.fields[fieldName];
  const isOnSurfaceOnly = view.parts.slices[fieldName].every((value) => value === null);
  const part = view.parts[isOnSurfaceOnly ? "surface" : partName];
  const hasValues = (corners) => corners.every((vertex) => part[fieldName][vertex] !== null);
  const [cmin, cmax] = field.range;
  const position = Object.entries(AXES[view.up])
    .map(([name, axis]) => `${"xyz"[axis]} = %{${name}:.4~g}`)
    .sort()
    .join(", ");
  // plotly.js updates a trace of the same uid in place, and would keep its colours.
  const coloured = {
    uid: "coloured",
    intensity: part[fieldName].map((value) => value ?? cmin),
    colorscale: field.colours,
    cmin,
    cmax,
    colorbar: { title: { text: field.title, side: "right" }, len: 0.75, thickness: 16, tickformat: ".6~g" },
    hovertemplate: `${field.hover}<br>${position}<extra></extra>`,
  };
  const bare = { uid: "bare", color: view.bare, hoverinfo: "skip", opacity: partName === "slices" ? 0.35 : 1 };
  return [...meshes(view, part, hasValues, coloured), ...meshes(view, part, (corners) => !hasValues(corners), bare)];
}

function layout(view, isNarrow) {
  const sides = view.box.map(([low, high]) => high - low);
  const diagonal = Math.hypot(...sides);
  const axisLook = (axis) => ({
    title: { text: view.axes[axis] },
    range: view.box[axis].map((end, index) => end + (index - 0.5) * 0.02 * diagonal),
    nticks: sides[axis] > diagonal / 4 ? 5 : 2,
    showspikes: false,
    zeroline: false,
  });
  const distance = isNarrow ? 3.2 : 1.5;
  return {
    margin: { l: 0, r: 0, t: 0, b: 0 },
    font: { family: "system-ui, sans-serif", size: 13, color: "#222" },
    uirevision: "kept", // The view stays as it was turned when another field is chosen.
    scene: {
      ...byAxis(view, axisLook, "axis"),
      aspectmode: "manual",
      aspectratio: byAxis(view, (axis) => sides[axis] / diagonal + 0.02),
      camera: { eye: byAxis(view, (axis) => distance * view.eye[axis]), center: { x: 0, y: 0, z: -0.08 } },
      dragmode: "turntable",
    },
  };
}

let library;

async function show(figure) {
  const [scene, form] = [figure.querySelector(".scene"), figure.querySelector("form")];
  await (library ??= loadLibrary());
  const view = JSON.parse(await unpacked(figure.querySelector("script")));
  const look = layout(view, scene.clientWidth < scene.clientHeight);
  form.onchange = () => Plotly.react(scene, traces(view, form.field.value, form.part.value), look, OPTIONS);
  await form.onchange();
}

// A view is drawn when it comes into sight, so that the page opens at once.
if ("DecompressionStream" in window) {
  const observer = new IntersectionObserver((entries) => {
    for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
      observer.unobserve(target);
      show(target);
    }
  });
  for (const figure of document.querySelectorAll("figure.view")) {
    figure.hidden = false;
    observer.observe(figure);
  }
}
