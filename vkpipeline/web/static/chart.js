// Line charts as SVG, from the specifications in pages/charts.py.

import { clamp, date, element, interval, number, showTip, specOf, texts, zone } from "./common.js";
import { multiples, roundStep, timeTicks } from "./ticks.js";

const MARGIN = { top: 26, right: 12, bottom: 46 };
const known = (value) => value !== null && value !== undefined;

function shape(parent, name, attributes = {}, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.textContent = text;
  return parent.appendChild(made);
}

/** The indices of each unbroken stretch of values. */
function stretches(values = []) {
  const found = [];
  values.forEach((value, index) => {
    if (!known(value)) return;
    if (!known(values[index - 1])) found.push([]);
    found.at(-1).push(index);
  });
  return found;
}

export class Chart {
  constructor(host) {
    this.host = host;
    this.spec = specOf(host);
    this.series = this.spec.series.filter((series) => series.y.some(known));
    // A mean over an interval is drawn at its middle.
    this.middles = this.spec.x.map((x) => x + (this.spec.step ?? 0) / 2);
    this.svg = shape(host, "svg", { width: "100%", height: "100%", "aria-hidden": true });
    this.tip = element("div", "tip");
    this.tip.ariaLive = "polite";
    host.append(this.legend(), this.tip);
    this.listen();
    new ResizeObserver(() => this.draw()).observe(host);
  }

  legend() {
    const entry = (style, label) => element("span", "", element("i", style), label);
    const entries = this.series.map(({ style, label }) => entry(style, label));
    const banded = this.series.findLast(({ low }) => low?.some(known));
    if (banded) entries.push(entry(`${banded.style} range`, texts.band));
    return element("div", "legend", ...(this.spec.xLabel && entries.length < 2 ? [] : entries));
  }

  draw() {
    this.svg.replaceChildren();
    this.tip.replaceChildren();
    this.drawValueAxis();
    this.drawPlaceAxis();
    this.series.forEach((series, order) => this.drawSeries(series, this.series[order - 1]));
    this.drawMarker();
    this.cursor = shape(this.svg, "g");
  }

  drawValueAxis() {
    const values = this.series.flatMap(({ y, high = [] }) => [...y, ...high]).filter(known);
    const [least, most] = [Math.min(0, ...values), Math.max(0, ...values)];
    const step = roundStep((most - least || 1) / 5);
    const [low, high] = [Math.floor(least / step) * step, Math.max(Math.ceil(most / step), 1) * step];
    const ticks = multiples(step, low, high);
    this.left = 12 + 7 * Math.max(...ticks.map((tick) => number(tick, 6).length));
    this.right = this.host.clientWidth - MARGIN.right;
    this.bottom = this.host.clientHeight - MARGIN.bottom - (this.spec.xLabel && this.series.length > 1 ? 16 : 0);
    this.y = (value) => this.bottom - ((value - low) / (high - low)) * (this.bottom - MARGIN.top);
    for (const tick of ticks) {
      const y = Math.round(this.y(tick)) + 0.5;
      shape(this.svg, "path", { class: tick ? "grid" : "zero", d: `M${this.left},${y}H${this.right}` });
      shape(this.svg, "text", { x: this.left - 8, y: y + 4, "text-anchor": "end" }, number(tick, 6));
    }
    shape(this.svg, "text", { x: 2, y: 12, class: "strong" }, this.spec.unit);
  }

  drawPlaceAxis() {
    const { x: places, step = 0, xLabel, xUnit } = this.spec;
    const [start, end] = [places[0], places.at(-1) + step];
    const count = Math.max(4, (this.right - this.left) / 62);
    this.x = (place) => this.left + ((place - start) / (end - start || 1)) * (this.right - this.left);
    const ticks = step
      ? timeTicks(start, end, count)
      : multiples(roundStep(Math.max(1, (end - start) / (1.6 * count))), start, end).map((x) => ({ x, label: number(x) }));
    for (const { x, label, strong } of ticks) {
      const middle = Math.min(this.x(x), this.host.clientWidth - 3 * label.length);
      shape(this.svg, "path", { class: "zero", d: `M${Math.round(this.x(x)) + 0.5},${this.bottom}v4` });
      shape(this.svg, "text", { x: middle, y: this.bottom + 18, "text-anchor": "middle", class: strong ? "strong" : "" }, label);
    }
    if (step) {
      const zones = [...new Set([zone(start), zone(end - 1)])].join("/");
      const day = date(start) === date(end - 1) ? date(start) : texts.zone;
      this.caption = shape(this.svg, "text", { x: this.right, y: 12, "text-anchor": "end" }, `${day} (${zones})`);
    } else {
      const x = (this.left + this.right) / 2;
      shape(this.svg, "text", { x, y: this.bottom + 36, "text-anchor": "middle" }, `${xLabel} (${xUnit})`);
    }
  }

  drawSeries({ style, y, low, high, area, continues }, before) {
    const group = shape(this.svg, "g", { class: style });
    const point = (index, value) => `${this.x(this.middles[index]).toFixed(1)},${this.y(value).toFixed(1)}`;
    const points = (indices, values) => indices.map((index) => point(index, values[index]));
    // A forecast sets out from the estimate before it.
    const origin = ([first]) => (continues && known(before?.y[first - 1]) ? points([first - 1], before.y) : []);
    for (const indices of stretches(low)) {
      const edge = [...origin(indices), ...points(indices, high), ...points(indices, low).reverse()];
      shape(group, "polygon", { class: "band", points: edge });
    }
    for (const indices of stretches(y)) {
      const line = [...origin(indices), ...points(indices, y)];
      if (area) shape(group, "polygon", { class: "area", points: [point(indices[0], 0), ...line, point(indices.at(-1), 0)] });
      shape(group, "polyline", { class: this.spec.step && y.length > 400 ? "line thin" : "line", points: line });
      if (line.length === 1) this.dot(group, indices[0], y, 3.5);
    }
  }

  dot(parent, index, values, r) {
    return shape(parent, "circle", { cx: this.x(this.middles[index]), cy: this.y(values[index]), r });
  }

  drawMarker() {
    const { marker } = this.spec;
    const x = marker && this.x(marker.x);
    if (!marker || x < this.left || x > this.right) return;
    shape(this.svg, "path", { class: "marker", d: `M${Math.round(x) + 0.5},${MARGIN.top - 8}V${this.bottom}` });
    const half = 3.5 * marker.label.length;
    const middle = clamp(x, 30 + half, this.right + MARGIN.right - half);
    shape(this.svg, "text", { x: middle, y: 12, class: "strong", "text-anchor": "middle" }, marker.label);
    const caption = this.spec.step && this.caption.getBBox();
    if (caption && middle + half + 6 > caption.x) {
      this.caption.setAttribute("x", middle - half - 10);
      if (middle - half - caption.width < 40) this.caption.textContent = zone(marker.x);
    }
  }

  listen() {
    const point = (event) => {
      const x = event.clientX - this.host.getBoundingClientRect().left;
      const distances = this.middles.map((middle) => Math.abs(this.x(middle) - x));
      this.read(distances.indexOf(Math.min(...distances)));
    };
    const clear = () => [this.tip, this.cursor].forEach((part) => part.replaceChildren());
    this.host.addEventListener("pointermove", point);
    this.host.addEventListener("pointerdown", point);
    this.host.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && clear());
    this.host.addEventListener("blur", clear);
    this.host.addEventListener("keydown", (event) => {
      const move = { ArrowLeft: -1, ArrowRight: 1, PageUp: -24, PageDown: 24, Home: -Infinity, End: Infinity }[event.key];
      if (event.key === "Escape") clear();
      if (!move) return;
      event.preventDefault();
      this.read(clamp((this.index ?? -1) + move, 0, this.middles.length - 1));
    });
  }

  /** Show the values at one place. */
  read(index) {
    const { x: places, step, unit, xUnit } = this.spec;
    const x = this.x(this.middles[index]);
    const lines = [];
    this.index = index;
    this.cursor.replaceChildren();
    shape(this.cursor, "path", { class: "cursor", d: `M${x},${MARGIN.top}V${this.bottom}` });
    for (const { label, style, y, low, high } of this.series.filter(({ y }) => known(y[index]))) {
      this.dot(this.cursor, index, y, 4.5).setAttribute("class", style);
      lines.push(element("span", "", `${label}: `, element("b", "", `${number(y[index])} ${unit}`)));
      if (known(low?.[index])) {
        lines.push(element("span", "", `${texts.band}: ${number(low[index])}–${number(high[index])} ${unit}`));
      }
    }
    const place = step ? interval(places[index], step) : `${number(places[index])} ${xUnit}`;
    showTip(this.tip, x, 0, [element("span", "note", place), ...(lines.length ? lines : [texts.missing])]);
  }
}
