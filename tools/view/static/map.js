// The map: grid, truth, trail, bearing rays, tags and the robot, from the bottom up.

import { signed } from "./format.js";
import { Painter } from "./paint.js";
import { isLocated } from "./state.js";

const RAY_LIFE = 2.5; // s over which a ray fades
const LABEL_FONT = "600 12px";
const LABEL_LENGTH = 20;

export function drawMap(canvas, camera, state) {
  const painter = new Painter(canvas);
  const truthTrail = state.truthTrail.map((point) => state.fromTruth(point));
  const truthTags = [...state.truthTags.values()].map((place) => state.fromTruth(place));
  const trail = state.pose ? [...state.trail, [state.pose.x, state.pose.y]] : [];
  camera.frame([...trail, ...truthTrail, ...truthTags, ...state.located.map((tag) => [tag.x, tag.y])]);

  drawGrid(painter, camera);
  painter.path(truthTrail.map(camera.toScreen), { stroke: "truth", width: 5 });
  painter.path(trail.map(camera.toScreen), { stroke: "trail", width: 1.75 });
  if (trail.length) painter.circle(camera.toScreen(trail[0]), 3.5, { fill: "card", stroke: "trail", width: 1.75 });
  if (!state.outcome) for (const tag of state.tags.values()) drawRay(painter, camera, tag, state.silence(tag));
  for (const place of truthTags) drawCross(painter, camera.toScreen(place));
  for (const tag of state.located) drawEllipse(painter, camera, tag, tag.colour);
  for (const tag of state.located) painter.circle(camera.toScreen([tag.x, tag.y]), 3.5, { fill: tag.colour });
  drawLabels(painter, camera, state.located);
  if (state.pose) drawRobot(painter, camera, state.pose);
  else painter.text("Waiting for the first pose", [painter.width / 2, 28], { align: "center", font: "14px" });
}

function drawGrid(painter, camera) {
  const least = 56 / camera.scale;
  const step = [1, 2, 5, 10].map((digit) => digit * 10 ** Math.floor(Math.log10(least))).find((s) => s >= least);
  const decimals = Math.max(0, -Math.floor(Math.log10(step)));
  const [left, top] = camera.toWorld([0, 0]);
  const [right, bottom] = camera.toWorld([painter.width, painter.height]);
  const ticks = (low, high) =>
    Array.from({ length: Math.ceil((high - low) / step) }, (_, i) => (Math.ceil(low / step) + i) * step);
  for (const x of ticks(left, right)) {
    const u = Math.round(camera.toScreen([x, 0])[0]) + 0.5;
    painter.path([[u, 0], [u, painter.height]], { stroke: x ? "grid" : "rule" });
    if (u > 40 && u < painter.width - 20) {
      painter.text(`${signed(x, decimals)} m`, [u, painter.height - 10], { align: "center" });
    }
  }
  for (const y of ticks(bottom, top)) {
    const v = Math.round(camera.toScreen([0, y])[1]) + 0.5;
    if (v > painter.height - 24) continue; // among the other axis's labels
    painter.path([[0, v], [painter.width, v]], { stroke: y ? "grid" : "rule" });
    if (v > 10) painter.text(signed(y, decimals), [8, v]);
  }
}

// A bearing has no range, so its ray runs a little past its tag, or off the map until there is one.
function drawRay(painter, camera, tag, silence) {
  if (silence > RAY_LIFE || !tag.sighting.origin) return;
  const [x, y, heading] = tag.sighting.origin;
  const direction = heading + tag.sighting.bearing;
  const across = Math.hypot(painter.width, painter.height) / camera.scale;
  const reach = isLocated(tag) ? 1.1 * Math.hypot(tag.x - x, tag.y - y) : across;
  const end = [x + reach * Math.cos(direction), y + reach * Math.sin(direction)];
  const alpha = 0.85 * (1 - silence / RAY_LIFE);
  painter.path([[x, y], end].map(camera.toScreen), { stroke: tag.colour, width: 1.25, alpha });
}

function drawCross(painter, [u, v]) {
  painter.path([[u - 7, v], [u + 7, v]], { stroke: "ink" });
  painter.path([[u, v - 7], [u, v + 7]], { stroke: "ink" });
}

function drawEllipse(painter, camera, { x, y, ellipse }, colour) {
  if (!ellipse) return;
  const [major, minor, angle] = ellipse;
  const shape = [major * camera.scale, minor * camera.scale, -angle];
  painter.ellipse(camera.toScreen([x, y]), shape, { stroke: colour, fill: colour, fillAlpha: 0.1 });
}

// Each name takes the first free place around its tag. In a crowd some go without, until the user zooms.
function drawLabels(painter, camera, tags) {
  const centres = tags.map((tag) => camera.toScreen([tag.x, tag.y]));
  const taken = centres.map(([u, v]) => [u - 4, v - 4, u + 4, v + 4]);
  const isFree = (box) =>
    box[0] > 0 && box[1] > 0 && box[2] < painter.width && box[3] < painter.height &&
    taken.every((other) => box[2] < other[0] || box[0] > other[2] || box[3] < other[1] || box[1] > other[3]);
  tags.forEach((tag, index) => {
    const letters = [...tag.name];
    const text = letters.length > LABEL_LENGTH ? `${letters.slice(0, LABEL_LENGTH - 1).join("")}…` : tag.name;
    const [u, v] = centres[index];
    const width = painter.textWidth(text, LABEL_FONT);
    const rim = (tag.ellipse?.[0] ?? 0) * camera.scale + 4;
    const gap = rim > 11 && rim < 34 ? rim : 11; // outside a small ellipse, inside a large one
    const box = [[gap, 0], [-gap - width, 0], [-width / 2, -gap - 6], [-width / 2, gap + 6], [gap, -14], [gap, 14]]
      .map(([du, dv]) => [u + du, v + dv - 7, u + du + width, v + dv + 7])
      .find(isFree);
    if (!box) return;
    taken.push(box);
    painter.text(text, [box[0], box[1] + 7], { fill: tag.colour, font: LABEL_FONT });
  });
}

function drawRobot(painter, camera, pose) {
  const [u, v] = camera.toScreen([pose.x, pose.y]);
  const [cos, sin] = [Math.cos(pose.heading), Math.sin(pose.heading)];
  const arrow = [[14, 0], [-9, 9], [-4, 0], [-9, -9]].map(([a, b]) => [u + cos * a - sin * b, v - sin * a - cos * b]);
  drawEllipse(painter, camera, pose, "trail");
  painter.path(arrow, { fill: pose.degraded.length ? "warn" : "ink", stroke: "card", width: 1.5 });
}
