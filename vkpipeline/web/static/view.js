// Which part of the world a canvas shows, and the gestures that change it.
// World coordinates are Web Mercator's, from 0 to 1 eastwards and southwards.

import { clamp } from "./common.js";

export const EQUATOR_KM = 40_075;
const MOST_SCALE = 256 * 2 ** 17;
const DRAG_PX = 5;

export const worldX = (longitude) => longitude / 360 + 0.5;
export const worldY = (latitude) => 0.5 - Math.asinh(Math.tan((clamp(latitude, -85, 85) * Math.PI) / 180)) / (2 * Math.PI);
export const longitudeOf = (x) => (x - 0.5) * 360;
export const latitudeOf = (y) => (Math.atan(Math.sinh((0.5 - y) * 2 * Math.PI)) * 180) / Math.PI;

export class View {
  /** `on` holds the callbacks change(), point(x, y, reach), leave() and choose(x, y, reach, isTouch). */
  constructor(canvas, on) {
    Object.assign(this, { canvas, on, x: 0.5, y: 0.5, scale: 256, leastScale: 128 });
    this.measure();
    this.listenToPointers();
    this.listenToWheel();
    this.listenToKeys();
  }

  measure() {
    this.width = this.canvas.clientWidth;
    this.height = this.canvas.clientHeight;
  }

  screenX = (x) => (x - this.x) * this.scale + this.width / 2;
  screenY = (y) => (y - this.y) * this.scale + this.height / 2;
  worldAt = (x, y) => [this.x + (x - this.width / 2) / this.scale, this.y + (y - this.height / 2) / this.scale];

  get kmPerPixel() {
    return (EQUATOR_KM * Math.cos((latitudeOf(this.y) * Math.PI) / 180)) / this.scale;
  }

  fit({ west, east, north, south }) {
    const scale = Math.min((this.width - 40) / (east - west), (this.height - 40) / (south - north), MOST_SCALE / 8);
    Object.assign(this, { x: (west + east) / 2, y: (north + south) / 2, scale, moved: false });
    this.canvas.classList.remove("zoomed");
    this.on.change();
  }

  /** Go back to a view that was left: its x, y and scale. */
  restore(place) {
    Object.assign(this, place, { moved: true });
    this.canvas.classList.add("zoomed");
  }

  pan(right, down) {
    this.x = clamp(this.x - right / this.scale, 0, 1.5);
    this.y = clamp(this.y - down / this.scale, 0, 1);
    this.moved = true;
    this.on.change();
  }

  zoom(factor, x = this.width / 2, y = this.height / 2) {
    const [keptX, keptY] = this.worldAt(x, y);
    this.scale = clamp(this.scale * factor, this.leastScale, MOST_SCALE);
    // Until it is zoomed, a finger on the map scrolls the page.
    this.canvas.classList.add("zoomed");
    this.pan(x - this.screenX(keptX), y - this.screenY(keptY));
  }

  listenToPointers() {
    const { canvas } = this;
    const down = new Map();
    const place = (event) => ({ x: event.offsetX, y: event.offsetY });
    const reach = (event) => (event.pointerType === "mouse" ? 10 : 20);
    let travelled = 0;
    canvas.addEventListener("pointerdown", (event) => {
      if (event.button) return;
      canvas.setPointerCapture(event.pointerId);
      travelled = down.size ? Infinity : 0;
      down.set(event.pointerId, place(event));
    });
    canvas.addEventListener("pointermove", (event) => {
      const [from, to] = [down.get(event.pointerId), place(event)];
      if (!from) return this.on.point(to.x, to.y, reach(event));
      const other = [...down.values()].find((finger) => finger !== from);
      const apart = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);
      travelled += apart(from, to);
      down.set(event.pointerId, to);
      if (other) this.zoom(apart(to, other) / (apart(from, other) || 1), other.x, other.y);
      else if (travelled > DRAG_PX) this.pan(to.x - from.x, to.y - from.y);
    });
    canvas.addEventListener("pointerup", (event) => {
      if (down.delete(event.pointerId) && travelled <= DRAG_PX) this.on.choose(event.offsetX, event.offsetY, reach(event), event.pointerType === "touch");
    });
    canvas.addEventListener("pointercancel", (event) => down.delete(event.pointerId));
    canvas.addEventListener("dblclick", (event) => this.zoom(2, event.offsetX, event.offsetY));
    // A lifted finger leaves too, but what it has tapped must stay.
    canvas.addEventListener("pointerleave", (event) => event.pointerType === "touch" || this.on.leave());
    canvas.addEventListener("blur", () => this.on.leave());
  }

  listenToWheel() {
    const turn = (event) => {
      // The wheel scrolls the page, unless the reader has turned to the map.
      if (!event.ctrlKey && !event.metaKey && document.activeElement !== this.canvas) return;
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.zoom(2 ** clamp(-pixels / (event.ctrlKey ? 80 : 200), -0.6, 0.6), event.offsetX, event.offsetY);
    };
    this.canvas.addEventListener("wheel", turn, { passive: false });
  }

  listenToKeys() {
    const centre = () => [this.width / 2, this.height / 2, Infinity];
    const actions = {
      ArrowLeft: () => this.pan(40, 0),
      ArrowRight: () => this.pan(-40, 0),
      ArrowUp: () => this.pan(0, 40),
      ArrowDown: () => this.pan(0, -40),
      "+": () => this.zoom(2),
      "=": () => this.zoom(2),
      "-": () => this.zoom(0.5),
      Enter: () => this.on.choose(...centre()),
    };
    this.canvas.addEventListener("keydown", (event) => {
      if (!actions[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      actions[event.key]();
      this.on.point(...centre());
    });
  }
}
