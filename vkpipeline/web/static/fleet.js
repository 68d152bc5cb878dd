// The turbines as dots on the map.

import { clamp } from "./common.js";
import { worldX, worldY } from "./view.js";

// The colours grow steadily lighter, so they keep their order for every kind of colour vision.
const RAMP = [[104, 92, 196], [58, 139, 204], [38, 182, 170], [140, 216, 96], [255, 238, 88]];
const SHADES = 33;
const NO_VALUE = "#7b8796";

export const COLOURS = Array.from({ length: SHADES }, (_, shade) => {
  const place = (shade / (SHADES - 1)) * (RAMP.length - 1);
  const [below, above] = [RAMP[Math.floor(place)], RAMP[Math.ceil(place)]];
  return `rgb(${below.map((value, channel) => Math.round(value + (above[channel] - value) * (place % 1)))})`;
});

const least = (values) => values.reduce((a, b) => Math.min(a, b));
const most = (values) => values.reduce((a, b) => Math.max(a, b));

export class Fleet {
  constructor(columns) {
    Object.assign(this, columns);
    this.x = Float64Array.from(columns.longitude, worldX);
    this.y = Float64Array.from(columns.latitude, worldY);
    // A fleet astride the date line is shown in one piece.
    if (this.x.every((x) => Math.abs(x - 0.5) > 0.25) && most(this.x) - least(this.x) > 0.5) {
      this.x = this.x.map((x) => (x < 0.5 ? x + 1 : x));
    }
    this.bounds = { west: least(this.x), east: most(this.x), north: least(this.y), south: most(this.y) };
    this.sparse = this.id.length < 1000;
    this.places = this.findPlaces();
  }

  /** The box around the turbines with these indices, widened by `margin` on each side. */
  around(indices, margin) {
    const [x, y] = [this.x, this.y].map((values) => indices.map((index) => values[index]));
    return { west: least(x) - margin, east: most(x) + margin, north: least(y) - margin, south: most(y) + margin };
  }

  /** Each municipality at the middle of its turbines, the one with the most first. */
  findPlaces() {
    const sums = new Map();
    this.place.forEach((name, index) => {
      if (!name) return;
      // Many names recur across the country, so only turbines of one cell of about 50 km belong together.
      const key = `${name} ${Math.round(this.x[index] * 500)} ${Math.round(this.y[index] * 500)}`;
      if (!sums.has(key)) sums.set(key, { name, x: 0, y: 0, count: 0 });
      const sum = sums.get(key);
      sum.x += this.x[index];
      sum.y += this.y[index];
      sum.count += 1;
    });
    return [...sums.values()].sort((a, b) => b.count - a.count).map(({ name, x, y, count }) => ({ name, x: x / count, y: y / count }));
  }

  /** Turbines that do not operate in an hour are left out, unless none has a value. */
  setPower(powerKw) {
    const none = powerKw.every(Number.isNaN);
    this.powerKw = powerKw;
    this.layers = none ? [{ colour: NO_VALUE, members: [...this.id.keys()] }] : COLOURS.map((colour) => ({ colour, members: [] }));
    if (none) return;
    powerKw.forEach((power, index) => {
      const shade = Math.round(clamp(power / this.ratedKw[index], 0, 1) * (SHADES - 1));
      this.layers[shade]?.members.push(index);
    });
  }

  /** With the set `marked`, the other turbines are dimmed. */
  draw(pen, view, marked) {
    const { sparse } = this;
    this.radius = clamp(1.25 / view.kmPerPixel ** 0.42, 0.8, 6) + (sparse ? 1.2 : 0);
    // A few farms would be lost on a wide map. Their halos add up, so larger farms glow brighter.
    if (sparse && view.kmPerPixel > 0.1) {
      pen.globalAlpha = 0.025;
      for (const radius of [13, 8]) this.drawDots(pen, view, radius, false);
      pen.globalAlpha = 1;
    }
    pen.globalAlpha = marked ? 0.35 : 1;
    this.drawDots(pen, view, this.radius, this.radius > 3.5);
    pen.globalAlpha = 1;
    if (marked) this.drawDots(pen, view, this.radius, this.radius > 3.5, marked);
  }

  drawDots(pen, view, radius, outlined, only) {
    Object.assign(pen, { strokeStyle: "#0f2137b0", lineWidth: 0.7 });
    for (const { colour, members } of this.layers) {
      pen.fillStyle = colour;
      for (const index of members) {
        if (only && !only.has(index)) continue;
        const x = view.screenX(this.x[index]);
        const y = view.screenY(this.y[index]);
        if (x < -8 || y < -8 || x > view.width + 8 || y > view.height + 8) continue;
        // Squares this small look like dots, and are much faster to draw.
        if (radius < 1.3) {
          pen.fillRect(x - 0.8 * radius, y - 0.8 * radius, 1.6 * radius, 1.6 * radius);
          continue;
        }
        pen.beginPath();
        pen.arc(x, y, radius, 0, 2 * Math.PI);
        pen.fill();
        if (outlined) pen.stroke();
      }
    }
  }

  /** How many turbines a name would hide. In a large fleet it hides some wherever it stands. */
  hiddenBy(view, x, y, half) {
    if (!this.sparse) return 0;
    const hides = (index) => Math.abs(view.screenX(this.x[index]) - x) < half + 3 && Math.abs(view.screenY(this.y[index]) - y) < 9;
    return this.id.filter((_, index) => hides(index)).length;
  }

  /** The index of the turbine in view that is nearest to a point of the screen, if one is within `reach` pixels. */
  nearest(view, x, y, reach) {
    let [found, best] = [undefined, reach ** 2];
    for (const { members } of this.layers) {
      for (const index of members) {
        const [left, top] = [view.screenX(this.x[index]), view.screenY(this.y[index])];
        const squared = (left - x) ** 2 + (top - y) ** 2;
        if (squared <= best && left >= 0 && top >= 0 && left <= view.width && top <= view.height) [found, best] = [index, squared];
      }
    }
    return found;
  }
}
