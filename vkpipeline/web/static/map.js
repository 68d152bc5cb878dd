// The map of all turbines, with its time slider. A plain canvas, so it needs no WebGL.

import { Basemap, drawNames, drawScaleBar } from "./basemap.js";
import { HOUR_MS, element, get, interval, number, showTip, specOf, texts } from "./common.js";
import { pageLink, remember, remembered, setHour } from "./context.js";
import { COLOURS, Fleet } from "./fleet.js";
import { EQUATOR_KM, View } from "./view.js";

const SURROUNDINGS = 3 / EQUATOR_KM;
const FRAME_MS = 350;
// Up to this many marked turbines get a ring each.
const RINGED = 40;

async function fetchPower(hour) {
  const response = await get(`/map/power?hour=${new Date(hour).toISOString()}`);
  const [kind, version, issued] = ["X-Kind", "X-Fleet", "X-Issued"].map((name) => response.headers.get(name));
  return { hour, kind, version, issued, powerKw: new Float32Array(await response.arrayBuffer()) };
}

export async function startMap(host) {
  const spec = specOf(host);
  if (remembered.hour >= spec.first && remembered.hour <= spec.last) {
    spec.hour = host.querySelector("input").value = remembered.hour;
    setHour(spec.hour);
  }
  const json = async (url) => (await get(url)).json();
  host.querySelector(".scale i").style.background = `linear-gradient(to right, ${COLOURS})`;
  const loaded = await Promise.all([json("/map/fleet"), json("/map/boundaries"), fetchPower(spec.hour)]).catch(() => null);
  if (loaded) new TurbineMap(host, spec, ...loaded);
  else host.querySelector(".shown").textContent = texts.failed;
}

class TurbineMap {
  constructor(host, spec, columns, boundaries, power) {
    const part = (selector) => host.querySelector(selector);
    Object.assign(this, { host, canvas: part("canvas"), tip: part(".tip"), label: part(".shown"), slider: part("input") });
    this.fleet = new Fleet(columns);
    this.marked = spec.marked ?? [];
    this.basemap = new Basemap(boundaries, spec.tiles, () => this.redraw());
    this.bounds = this.basemap.frame(this.fleet.bounds);
    this.view = new View(this.canvas, {
      change: () => this.follow(),
      point: (...at) => this.point(this.fleet.nearest(this.view, ...at)),
      leave: () => this.point(),
      choose: (x, y, reach, isTouch) => this.choose(this.fleet.nearest(this.view, x, y, reach), isTouch),
    });
    if (remembered.view) this.view.restore(remembered.view);
    this.show(power);
    for (const button of host.querySelectorAll("[data-zoom]")) {
      const { zoom } = button.dataset;
      button.addEventListener("click", () => (zoom === "all" ? this.view.fit(this.bounds) : this.view.zoom(+zoom)));
    }
    if (this.slider) this.listenToTimeline(part(".play"));
    new ResizeObserver(() => this.resize()).observe(this.canvas);
  }

  follow() {
    const { x, y, scale, moved } = this.view;
    remember("view", moved ? { x, y, scale } : null);
    this.point();
    this.redraw();
  }

  resize() {
    const { view, canvas, fleet, marked } = this;
    view.measure();
    canvas.width = Math.round(view.width * devicePixelRatio);
    canvas.height = Math.round(view.height * devicePixelRatio);
    if (!view.moved) view.fit(marked.length ? fleet.around(marked, SURROUNDINGS) : this.bounds);
    this.draw();
  }

  redraw() {
    this.frame ||= requestAnimationFrame(() => this.draw());
  }

  draw() {
    const { view, fleet, marked, canvas } = this;
    const pen = canvas.getContext("2d", { alpha: false });
    this.frame = cancelAnimationFrame(this.frame);
    pen.setTransform(canvas.width / view.width, 0, 0, canvas.height / view.height, 0, 0);
    this.basemap.draw(pen, view);
    fleet.draw(pen, view, marked.length > 1 ? new Set(marked) : null);
    if (!this.basemap.tileUrl) drawNames(pen, view, fleet);
    drawScaleBar(pen, view);
    for (const own of marked.length <= RINGED ? marked.filter((index) => marked.length === 1 || fleet.powerKw[index] >= 0) : []) {
      Object.assign(pen, { strokeStyle: "#fff", lineWidth: marked.length > 1 ? 1 : 2 });
      pen.beginPath();
      pen.arc(view.screenX(fleet.x[own]), view.screenY(fleet.y[own]), fleet.radius + (marked.length > 1 ? 2 : 4), 0, 2 * Math.PI);
      pen.stroke();
    }
    this.host.dataset.drawn = new Date(this.hour).toISOString();
  }

  show({ hour, kind, version, issued, powerKw }) {
    // A new fleet was published, and these values are in its order.
    if (version !== this.fleet.version) location.reload();
    Object.assign(this, { hour, kind });
    this.fleet.setPower(powerKw);
    this.label.replaceChildren(element("b", kind, texts[kind]), ` · ${interval(hour, HOUR_MS)}`);
    if (issued) this.label.append(` · ${texts.issued} ${interval(Date.parse(issued))}`);
    this.slider?.setAttribute("aria-valuetext", this.label.textContent);
    this.point(this.pointed);
    this.redraw();
  }

  point(index, hint) {
    const { fleet, view, tip } = this;
    this.pointed = index;
    this.canvas.classList.toggle("pointing", index !== undefined);
    this.ring ??= tip.parentElement.appendChild(element("div", "ring"));
    this.ring.hidden = index === undefined;
    if (index === undefined) return tip.replaceChildren();
    const [x, y, power] = [view.screenX(fleet.x[index]), view.screenY(fleet.y[index]), fleet.powerKw[index]];
    const output = `${texts[this.kind]}: ${number(power)} ${texts.of} ${number(fleet.ratedKw[index])} kW`;
    Object.assign(this.ring.style, { left: `${x}px`, top: `${y}px` });
    showTip(tip, x, y, [
      element("b", "", fleet.id[index]),
      element("span", "note", fleet.detail[index]),
      element("span", "", Number.isNaN(power) ? texts.missing : output),
      ...(hint ? [element("span", "note", hint)] : []),
    ]);
  }

  /** A finger cannot point without choosing, so its first tap only shows the turbine's value. */
  choose(index, isTouch) {
    if (index === undefined) return this.point();
    if (!isTouch || index === this.pointed) return location.assign(pageLink(`/turbines/${encodeURIComponent(this.fleet.id[index])}`, this.hour));
    this.point(index, texts.tap_again);
  }

  /** One request at a time, until the map shows the hour that the slider has reached. */
  async followSlider() {
    setHour(+this.slider.value);
    if (this.loading) return;
    this.loading = true;
    try {
      while (this.hour !== +this.slider.value) this.show(await fetchPower(+this.slider.value));
    } catch {
      this.label.textContent = texts.failed;
    }
    this.loading = false;
  }

  listenToTimeline(play) {
    const { slider } = this;
    const advance = () => {
      if (this.loading) return;
      slider.value = +slider.value < +slider.max ? +slider.value + HOUR_MS : slider.min;
      if (slider.value === slider.max) setPlaying(false);
      this.followSlider();
    };
    const setPlaying = (playing) => {
      clearInterval(this.timer);
      this.timer = playing && setInterval(advance, FRAME_MS);
      play.setAttribute("aria-pressed", playing);
    };
    play.addEventListener("click", () => setPlaying(!this.timer));
    slider.addEventListener("input", () => (setPlaying(false), this.followSlider()));
  }
}
