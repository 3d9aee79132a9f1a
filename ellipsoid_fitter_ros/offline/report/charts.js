// Line charts over time. A line is { name, colour, points }, and a point is [seconds, value], or null for a gap.

class Chart {
  constructor(title, onPick) {
    this.canvas = element("canvas");
    this.reading = element("span");
    byId("charts").append(element("figure", "", element("figcaption", "", title, this.reading), this.canvas));
    this.canvas.onclick = (event) => onPick(this.timeAt(event.offsetX));
    this.canvas.onpointermove = (event) => this.read(event);
    this.canvas.onpointerleave = () => this.reading.replaceChildren();
  }

  // `failures` are the times of FAILED clouds; `now` is that of the cloud in the 3D view.
  draw(lines, seconds, failures, now) {
    const values = lines.flatMap((line) => line.points.filter(Boolean).map((point) => point[1]));
    const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
    const pad = 0.08 * (high - low) || 0.01 * Math.abs(high) || 1;
    Object.assign(this, { lines, seconds: seconds || 1, low: low - pad, high: high + pad });
    const context = freshContext(this.canvas);
    this.drawAxes(context);
    context.fillStyle = "#c42f2f";
    for (const time of failures) context.fillRect(this.x(time) - 1, this.y(this.low) - 5, 2, 5);
    context.strokeStyle = "#1c253066";
    strokePath(context, [[this.x(now), this.y(this.low)], [this.x(now), this.y(this.high)]]);
    context.lineWidth = 1.5;
    lines.forEach((line) => this.drawLine(context, line));
  }

  x(time) {
    return this.left + (time / this.seconds) * (this.canvas.clientWidth - this.left - 16);
  }

  y(value) {
    return 6 + ((this.high - value) / (this.high - this.low)) * (this.canvas.clientHeight - 26);
  }

  timeAt(x) {
    return ((x - this.x(0)) / (this.x(this.seconds) - this.x(0))) * this.seconds;
  }

  drawAxes(context) {
    const ticks = (low, high, parts) => {
      const step = roundStep((high - low) / parts);
      const first = Math.ceil(low / step);
      const values = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
      return values.map((value) => [value, fixed(value, step)]);
    };
    const levels = ticks(this.low, this.high, 2.5);
    this.left = Math.max(48, ...levels.map(([, label]) => context.measureText(label).width + 8));
    Object.assign(context, { strokeStyle: "#e1e6eb", fillStyle: "#5d6b7a", textAlign: "right", textBaseline: "middle" });
    for (const [value, label] of levels) {
      strokePath(context, [[this.x(0), this.y(value)], [this.x(this.seconds), this.y(value)]]);
      context.fillText(label, this.left - 6, this.y(value));
    }
    context.textAlign = "center";
    for (const [time, label] of ticks(0, this.seconds, 3)) context.fillText(`${label} s`, this.x(time), this.y(this.low) + 11);
  }

  drawLine(context, { colour, points }) {
    context.strokeStyle = context.fillStyle = colour;
    context.beginPath();
    points.forEach((point, i) => {
      if (!point) return;
      const [x, y] = [this.x(point[0]), this.y(point[1])];
      context[points[i - 1] ? "lineTo" : "moveTo"](x, y);
      if (!points[i - 1] && !points[i + 1]) context.fillRect(x - 1.5, y - 1.5, 3, 3);
    });
    context.stroke();
  }

  read({ offsetX, offsetY }) {
    let nearest = Infinity;
    for (const { name, points } of this.lines) {
      for (const [time, value] of points.filter(Boolean)) {
        const distance = Math.hypot(this.x(time) - offsetX, this.y(value) - offsetY);
        if (distance < nearest) [nearest, this.reading.textContent] = [distance, `${name}${value} at ${time.toFixed(2)} s`];
      }
    }
  }
}
