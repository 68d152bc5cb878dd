// What surrounds the turbines: tiles, the home's boundaries or a graticule, names and a scale.

import { number, texts } from "./common.js";
import { multiples, roundStep } from "./ticks.js";
import { TOWNS } from "./towns.js";
import { latitudeOf, longitudeOf, worldX, worldY } from "./view.js";

const [SEA, LAND, BORDER, GRID, FAINT] = ["#0f2137", "#1b3350", "#4d6a8f", "#ffffff10", "#8fa3bb"];
const TILES_KEPT = 300;
const PLACES_KM = 0.12; // Per pixel.
const towns = TOWNS.map(([name, latitude, longitude]) => ({ name, x: worldX(longitude), y: worldY(latitude), town: true }));
const font = (style) => `${style} ${getComputedStyle(document.body).fontFamily}`;

export class Basemap {
  constructor(boundaries, tileUrl, redraw) {
    const project = (shape) => shape.map((path) => path.map(([longitude, latitude]) => [worldX(longitude), worldY(latitude)]));
    this.areas = boundaries.areas.map(project);
    this.lines = boundaries.lines.map(project);
    Object.assign(this, { tileUrl, redraw, tiles: new Map() });
  }

  /** The fleet's bounds, widened to the outlines if those are not much larger. */
  frame(fleet) {
    const all = { ...fleet };
    for (const [x, y] of this.areas.flat(2)) {
      [all.west, all.east] = [Math.min(all.west, x), Math.max(all.east, x)];
      [all.north, all.south] = [Math.min(all.north, y), Math.max(all.south, y)];
    }
    const size = ({ west, east, north, south }) => Math.max(east - west, south - north);
    return size(all) < 1.6 * size(fleet) ? all : fleet;
  }

  draw(pen, view) {
    pen.fillStyle = SEA;
    pen.fillRect(0, 0, view.width, view.height);
    if (this.tileUrl) this.drawTiles(pen, view);
    Object.assign(pen, { fillStyle: LAND, strokeStyle: BORDER, lineWidth: 0.8, lineJoin: "round" });
    const areas = this.areas.map((shape) => outline(shape, view));
    if (!this.tileUrl) areas.forEach((area) => pen.fill(area, "evenodd"));
    [...areas, ...this.lines.map((shape) => outline(shape, view))].forEach((path) => pen.stroke(path));
    if (!this.tileUrl && !areas.length) drawGraticule(pen, view);
  }

  drawTiles(pen, view) {
    const zoom = Math.max(0, Math.round(Math.log2(view.scale / 256)));
    const count = 2 ** zoom;
    const [west, north] = view.worldAt(0, 0).map((edge) => Math.floor(edge * count));
    const [east, south] = view.worldAt(view.width, view.height).map((edge) => Math.floor(edge * count));
    const cover = (operation, colour) => {
      Object.assign(pen, { globalCompositeOperation: operation, fillStyle: colour });
      pen.fillRect(0, 0, view.width, view.height);
    };
    cover("source-over", "#fff");
    for (const x of multiples(1, west, east)) {
      for (const y of multiples(1, Math.max(north, 0), Math.min(south, count - 1))) {
        const tile = this.tile(zoom, ((x % count) + count) % count, y);
        const size = view.scale / count + 0.5;
        if (tile.naturalWidth) pen.drawImage(tile, view.screenX(x / count), view.screenY(y / count), size, size);
      }
    }
    // Light tiles become dark and grey, so that colour on the map means output alone.
    cover("saturation", "#888");
    cover("difference", "#fff");
    cover("screen", SEA);
    pen.globalCompositeOperation = "source-over";
  }

  tile(z, x, y) {
    const url = this.tileUrl.replace("{z}", z).replace("{x}", x).replace("{y}", y);
    if (!this.tiles.has(url)) this.tiles.set(url, Object.assign(new Image(), { onload: this.redraw, src: url }));
    const tile = this.tiles.get(url);
    this.tiles.delete(url);
    this.tiles.set(url, tile);
    if (this.tiles.size > TILES_KEPT) this.tiles.delete(this.tiles.keys().next().value);
    return tile;
  }
}

function outline(shape, view) {
  const path = new Path2D();
  for (const points of shape) {
    let [lastX, lastY] = [Infinity, Infinity];
    points.forEach((point, index) => {
      const [x, y] = [view.screenX(point[0]), view.screenY(point[1])];
      if (Math.abs(x - lastX) + Math.abs(y - lastY) < 1.5 && index < points.length - 1) return;
      path[index ? "lineTo" : "moveTo"](x, y);
      [lastX, lastY] = [x, y];
    });
  }
  return path;
}

function drawGraticule(pen, view) {
  const [north, east, south, west] = texts.compass.split(" ");
  const [[left, top], [right, bottom]] = [view.worldAt(0, 0), view.worldAt(view.width, view.height)];
  const step = roundStep((360 * 110) / view.scale);
  const label = (degrees, plus, minus) => `${number(Math.abs(degrees), 4)}° ${degrees < 0 ? minus : plus}`;
  Object.assign(pen, { font: font("10px"), textAlign: "left" });
  for (const longitude of multiples(step, longitudeOf(left), longitudeOf(right))) {
    const x = Math.round(view.screenX(worldX(longitude)));
    pen.fillStyle = GRID;
    pen.fillRect(x, 0, 1, view.height);
    pen.fillStyle = FAINT;
    if (x < view.width - 90) pen.fillText(label(((longitude + 540) % 360) - 180, east, west), x + 4, 12);
  }
  const latitudeStep = roundStep((latitudeOf(top) - latitudeOf(bottom)) / (view.height / 80));
  for (const latitude of multiples(latitudeStep, latitudeOf(bottom), latitudeOf(top))) {
    const y = Math.round(view.screenY(worldY(latitude)));
    pen.fillStyle = GRID;
    pen.fillRect(0, y, view.width, 1);
    pen.fillStyle = FAINT;
    if (y > 30 && y < view.height - 40) pen.fillText(label(latitude, north, south), 6, y - 4);
  }
}

export function drawScaleBar(pen, view) {
  const km = roundStep(45 * view.kmPerPixel);
  Object.assign(pen, { fillStyle: "#c9d6e5", font: font("11px"), textAlign: "left" });
  pen.fillRect(18, view.height - 10, km / view.kmPerPixel, 2);
  pen.fillText(km < 1 ? `${number(km * 1000)} m` : `${number(km)} km`, 18, view.height - 15);
}

/** Towns, and from close up the turbines' municipalities, leaving out names that would crowd others. */
export function drawNames(pen, view, fleet) {
  const taken = [];
  Object.assign(pen, { font: font("11px"), textAlign: "center", fillStyle: "#d5e0ee", strokeStyle: "#0f2137d0", lineWidth: 3 });
  for (const { name, x: wide, y: high, town } of view.kmPerPixel < PLACES_KM ? [...towns, ...fleet.places] : towns) {
    const [x, y] = [view.screenX(wide), view.screenY(high)];
    if (x < 0 || x > view.width || y < 40 || y > view.height - 30) continue;
    const half = pen.measureText(name).width / 2;
    const underButtons = x + half > view.width - 52 && y < 150;
    if (underButtons || x < half || x > view.width - half) continue;
    if (taken.some((other) => Math.abs(other.x - x) < other.half + half + 18 && Math.abs(other.y - y) < 36)) continue;
    taken.push({ x, y, half });
    // A square, so that nobody takes a town for a turbine.
    if (town) for (const paint of ["strokeRect", "fillRect"]) pen[paint](x - 1.5, y - 1.5, 3, 3);
    const below = fleet.hiddenBy(view, x, y + 11, half) < fleet.hiddenBy(view, x, y - 11, half);
    for (const paint of ["strokeText", "fillText"]) pen[paint](name, x, y + (below ? 15 : -7));
  }
}
