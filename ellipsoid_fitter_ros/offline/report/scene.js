// The 3D view. The projection is parallel, so outlines are exact ellipses and one scale bar holds everywhere.
// A shape is [centre x, y, z, half-lengths x, y, z, quaternion x, y, z, w].

const [OTHER, PLANE, FIRST_OBJECT] = [0, 1, 2]; // labels of points and shapes
const [OTHER_COLOUR, PLANE_COLOUR, WALL_COLOUR] = ["#93a1b0", "#687a8d", "#c3cedb"];
const channels = (colour) => colour.match(/\w\w/g).map((hex) => parseInt(hex, 16));
const quantile = (values, share) => Float64Array.from(values).sort()[Math.floor(share * (values.length - 1))];

function axesOf(shape) {
  const [x, y, z, w] = shape.slice(6);
  return [
    [1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w)],
    [2 * (x * y - z * w), 1 - 2 * (x * x + z * z), 2 * (y * z + x * w)],
    [2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)],
  ];
}

const unpacked = (text) => new Uint16Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);

// A view's rows of points, and its bounds and slabs.
function contentsOf(view) {
  const table = unpacked(view.shapes);
  const solids = Array.from({ length: table.length / 11 }, (_, k) => {
    const row = [...table.subarray(11 * k, 11 * k + 11)];
    const axes = axesOf(row.map((value) => value / 32767.5 - 1));
    const arms = axes.map((axis, i) => scaled(axis, row[3 + i] * view.step));
    return { centre: mix(view.origin, 1, row, view.step), arms, normal: unit(axes[2]), area: row[3] * row[4], label: row[10] };
  });
  return { rows: unpacked(view.points), solids };
}

// Where to look, and which way is roughly up: z, or -y for a camera, which has everything in front of it.
function focusOf(view, rows) {
  const all = Array.from({ length: rows.length / 4 }, (_, k) => 4 * k);
  const pointsOf = (starts) => starts.map((i) => mix(view.origin, 1, rows.subarray(i, i + 3), view.step));
  const along = (points, axis, share) => quantile(points.map((point) => point[axis]), share);
  const region = pointsOf(all.filter((i) => rows[i + 3] < FIRST_OBJECT));
  if (!region.length) return { centre: view.objects[0]?.fit.slice(0, 3) ?? [0, 0, 0], radius: 1, roughUp: BASIS[2], points: [] };
  const [x, y, z] = [0, 1, 2].map((axis) => along(region, axis, 0.5));
  const ahead = along(region, 2, 0.01) * along(region, 2, 0.99) > 0 && Math.abs(z) > 1.2 * Math.hypot(x, y);
  const optical = /optical/.test(view.frame_id) || (ahead && !/map|world|odom|base/.test(view.frame_id));
  // A camera looks at things on its slabs; for a lidar, the walls matter as much.
  const alone = view.objects.length === 1 && (optical || !view.planes);
  const things = alone || optical ? pointsOf(all.filter((i) => rows[i + 3] === (alone ? FIRST_OBJECT : OTHER))) : [];
  const points = things.length ? things : region;
  const centre = [0, 1, 2].map((axis) => (along(points, axis, 0.15) + along(points, axis, 0.85)) / 2);
  const ranges = points.map((point) => Math.hypot(...mix(point, 1, centre, -1)));
  const radius = (alone ? 1.6 * quantile(ranges, 0.9) : 1.3 * quantile(ranges, 0.7)) || 1;
  return { centre, radius, roughUp: optical ? [0, z < 0 ? 1 : -1, 0] : BASIS[2], points };
}

// Across the largest slab that may be a floor, and those that agree with it.
function upOf(rough, solids) {
  const floors = solids.filter(({ label, normal }) => label === PLANE && dot(normal, rough) > 0.6);
  const largest = floors.sort((a, b) => b.area - a.area)[0];
  const agreeing = floors.filter(({ normal }) => dot(normal, largest.normal) > 0.98);
  return largest ? unit(agreeing.reduce((sum, { normal, area }) => mix(sum, 1, normal, area), [0, 0, 0])) : rough;
}

class Scene {
  constructor(canvas) {
    this.canvas = canvas;
    canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
    canvas.onpointermove = (event) => event.buttons && this.drag(event);
    canvas.oncontextmenu = (event) => event.preventDefault();
    canvas.onwheel = (event) => {
      event.preventDefault();
      this.radius *= 1.15 ** Math.sign(event.deltaY);
      this.drawSoon();
    };
  }

  show(view, chosen) {
    const isNew = view.stream !== this.view?.stream || !this.aimedAt.points;
    Object.assign(this, { view, chosen }, view === this.view ? {} : contentsOf(view));
    if (isNew && !this.isAimedAlike()) this.reset();
    else this.draw();
  }

  // The files of a drive are each a stream, and the view must not jump from one to the next.
  isAimedAlike() {
    if (!this.aimedAt?.points || this.aimedAt.frame_id !== this.view.frame_id) return false;
    const { centre, radius } = focusOf(this.view, this.rows);
    const shift = Math.hypot(...mix(centre, 1, this.focus.centre, -1));
    return shift < 0.7 * radius && Math.abs(Math.log2(radius / this.focus.radius)) < 1;
  }

  reset() {
    this.aimedAt = this.view;
    const { centre, radius, roughUp, points } = (this.focus = focusOf(this.view, this.rows));
    Object.assign(this, { centre, radius, up: upOf(roughUp, this.solids) });
    // What has no floor below it, such as a tree, is best known from where the camera stood.
    const fromSensor = roughUp[1] && !this.view.planes && this.view.objects.length > 1;
    [this.yaw, this.pitch] = fromSensor ? [0, 0.05] : [0.3, 0.7];
    // The slider's stops are quantiles, so it is fine where points are; its last stop cuts nothing.
    const heights = Float64Array.from(points, (point) => dot(point, this.up)).sort();
    this.cuts = Array.from({ length: 100 }, (_, k) => heights[Math.floor((k / 100) * heights.length)] ?? 0);
    // Round a sensor, walls and roofs would hide the rest, so the view opens cut at the sensor's height.
    const surrounded = Math.hypot(...this.centre) < this.radius && this.view.objects.length + this.view.planes > 1;
    const overhead = this.cuts.findIndex((height) => height > 0);
    byId("cut").value = surrounded && overhead > 10 ? overhead : 100;
    const side = [...(surrounded ? [] : [this.centre]), ...BASIS].map((towards) => unit(cross(towards, this.up))).find((v) => isFinite(v[0]));
    this.level = [side, cross(this.up, side)]; // to the right and ahead, as seen from the origin
    this.draw();
  }

  lookDown() {
    [this.yaw, this.pitch] = [0, Math.PI / 2];
    if (byId("cut").value === "100") byId("cut").value = 70;
    this.draw();
  }

  lookAt(shape) {
    Object.assign(this, { centre: shape.slice(0, 3), radius: 3 * Math.max(...shape.slice(3, 6)) });
  }

  drag({ movementX, movementY, shiftKey, buttons }) {
    if (shiftKey || buttons > 1) {
      const shift = mix(this.screenAxes[0], movementX, this.screenAxes[1], movementY);
      this.centre = mix(this.centre, 1, shift, -1 / this.scale);
    } else {
      this.yaw -= movementX / 150;
      this.pitch = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, this.pitch + movementY / 150));
    }
    this.drawSoon();
  }

  // Once for all the events of a frame; coarsely if it is slow, and sharp again when they stop.
  drawSoon() {
    cancelAnimationFrame(this.request);
    clearTimeout(this.sharpening);
    this.request = requestAnimationFrame(() => this.draw(this.milliseconds > 25 ? 0.5 : 1));
    this.sharpening = setTimeout(() => this.draw(), 200);
  }

  // Pixels to the right and down, and depth.
  direction(vector) {
    const [right, down, ahead] = this.screenAxes;
    return scaled([dot(right, vector), dot(down, vector), dot(ahead, vector)], this.scale);
  }

  position(point) {
    return mix(this.middle, 1, this.direction(mix(point, 1, this.centre, -1)), 1);
  }

  draw(sharpness = 1) {
    const started = performance.now();
    const right = mix(this.level[0], Math.cos(this.yaw), this.level[1], Math.sin(this.yaw));
    const pitch = this.pitch - 1e-5; // so that the cut is never seen exactly edge on
    const ahead = mix(cross(this.up, right), Math.cos(pitch), this.up, -Math.sin(pitch));
    this.screenAxes = [right, cross(ahead, right), ahead];
    const [width, height] = [this.canvas.clientWidth || 1, this.canvas.clientHeight || 1];
    this.middle = [width / 2, height / 2, 0];
    this.scale = Math.min(width, height) / 2 / this.radius;
    const cut = this.cuts[byId("cut").value] ?? Infinity;
    byId("cut-height").textContent = isFinite(cut) ? `at ${fixed(cut, this.radius / 300)}` : "off";
    const context = freshContext(this.canvas);
    context.drawImage(this.rendered(cut, sharpness), 0, 0, width, height);
    const below = this.view.objects.filter(({ fit }) => dot(fit, this.up) - Math.max(...fit.slice(3, 6)) < cut);
    if (byId("show-fits").checked) below.forEach((object) => this.drawFit(context, object));
    this.drawLabels(context, below);
    this.drawKey(context);
    if (sharpness === 1) this.milliseconds = performance.now() - started;
  }

  rendered(cut, sharpness) {
    const [width, height] = this.middle.map((half) => Math.ceil(2 * half * sharpness));
    if (this.raster?.width !== width || this.raster.height !== height) this.raster = new Raster(width, height);
    const normal = this.screenAxes.map((axis) => dot(axis, this.up));
    this.raster.clear({ normal, offset: sharpness * (dot(normal, this.middle) + (cut - dot(this.centre, this.up)) * this.scale) });
    const colours = [OTHER_COLOUR, PLANE_COLOUR, ...this.view.objects.map((object) => colourOf(object.id))].map(channels);
    this.drawSolids(colours, isFinite(cut) ? 0.5 : 0.7, sharpness);
    if (byId("show-points").checked) this.drawPoints(colours, sharpness);
    return this.raster.finished();
  }

  drawSolids(colours, brightness, sharpness) {
    const [slabs, bounds, wall] = [byId("show-planes").checked, byId("show-bounds").checked, channels(WALL_COLOUR)];
    for (const { centre, arms, normal, label } of this.solids) {
      if (!(label === PLANE ? slabs : bounds)) continue;
      const colour = label === PLANE && dot(normal, this.up) < 0.9 ? wall : colours[label];
      const dimmed = this.chosen && this.view.objects[label - FIRST_OBJECT]?.id !== this.chosen;
      const shade = dimmed ? mix(colour, 0.2, colours[PLANE], 0.6) : colour;
      // A wall that is thinner than a pixel must not look like a gap.
      const seen = arms.map((arm) => scaled(this.direction(unit(arm)), Math.max(Math.sqrt(dot(arm, arm)) * sharpness, 1.5 / this.scale)));
      this.raster.solid(scaled(this.position(centre), sharpness), seen, label === PLANE, shade, brightness);
    }
  }

  // On bounds they are paler, and on many bounds smaller.
  drawPoints(colours, sharpness) {
    const [rows, onBounds] = [this.rows, byId("show-bounds").checked];
    const inks = colours.map((colour, label) => packed(onBounds && label !== PLANE ? mix(colour, 0.5, [255, 255, 255], 0.5) : colour, 1));
    const size = sharpness < 1 || (onBounds && this.solids.length > 200) ? 1 : 2;
    const start = scaled(this.position(this.view.origin), sharpness);
    const [a, b, c] = BASIS.map((axis) => scaled(this.direction(axis), this.view.step * sharpness));
    const along = (k, i) => start[k] + a[k] * rows[i] + b[k] * rows[i + 1] + c[k] * rows[i + 2];
    for (let i = 0; i < rows.length; i += 4) {
      const lead = rows[i + 3] >= FIRST_OBJECT ? 2 : 1; // an object's points win over their grey twins
      this.raster.point(along(0, i), along(1, i), along(2, i) - lead, inks[rows[i + 3]], size);
    }
  }

  projected(shape) {
    const arms = axesOf(shape).map((axis, i) => this.direction(axis.map((value) => value * shape[3 + i])));
    return [this.position(shape), arms];
  }

  // Among many objects, the fits of those that are no ellipsoids would only be clutter. A dashed one is remembered.
  drawFit(context, object) {
    if (!isSought(object) && object.point_count && object.id !== this.chosen && this.view.objects.length > 1) return;
    const strength = (!this.chosen || this.chosen === object.id ? 1 : 0.3) * (isSought(object) ? 1 : 0.45);
    context.save();
    context.strokeStyle = byId("show-bounds").checked ? "#fff" : colourOf(object.id);
    this.drawRings(context, object.fit, strength);
    context.lineWidth = 1.5;
    if (!object.point_count) context.setLineDash([4, 4]);
    this.drawOutline(context, object.fit, strength);
    context.restore();
  }

  // Of the main objects, those that hide neither their object nor each other; zooming in shows more.
  drawLabels(context, objects) {
    context.save();
    Object.assign(context, { font: "bold 12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
    Object.assign(context, { lineWidth: 3, strokeStyle: "#10161d", fillStyle: "#fff" });
    const taken = [];
    for (const object of this.chosen ? objects : byImportance(objects).slice(0, 40)) {
      const [x, y] = this.position(object.fit);
      const large = isSought(object) || Math.max(...object.fit.slice(3, 6)) * this.scale > 20;
      const free = taken.every((place) => Math.hypot(place[0] - x, place[1] - y) > 24);
      if (this.chosen ? object.id !== this.chosen : !(large && free)) continue;
      taken.push([x, y]);
      const above = isSought(object) ? Math.max(...object.fit.slice(3, 6)) * this.scale + 8 : 0;
      context.strokeText(object.id, x, y - above);
      context.fillText(object.id, x, y - above);
    }
    context.restore();
  }

  // The outline's axes are the eigenvectors of A A^T, where A's columns are the projected semi-axes.
  drawOutline(context, shape, strength) {
    const [[x, y], arms] = this.projected(shape);
    const sum = (i, j) => arms.reduce((total, arm) => total + arm[i] * arm[j], 0);
    const [mean, half, skew] = [(sum(0, 0) + sum(1, 1)) / 2, (sum(0, 0) - sum(1, 1)) / 2, sum(0, 1)];
    const spread = Math.hypot(half, skew);
    context.beginPath();
    context.ellipse(x, y, Math.sqrt(mean + spread), Math.sqrt(Math.max(mean - spread, 0)), Math.atan2(skew, half) / 2, 0, 2 * Math.PI);
    context.globalAlpha = strength;
    context.stroke();
  }

  drawRings(context, shape, strength) {
    const [centre, arms] = this.projected(shape);
    context.globalAlpha = 0.6 * strength;
    arms.forEach((u, i) => {
      const v = arms[(i + 1) % 3];
      const angles = Array.from({ length: 65 }, (_, k) => (k * Math.PI) / 32);
      strokePath(context, angles.map((angle) => mix(centre, 1, mix(u, Math.cos(angle), v, Math.sin(angle)), 1)));
    });
  }

  drawKey(context) {
    const [x, y] = [40, this.canvas.clientHeight - 40];
    Object.assign(context, { lineWidth: 1.5, textAlign: "center", textBaseline: "middle" });
    ["#f26d6d", "#5fcf80", "#6aa9ff"].forEach((colour, axis) => {
      const [dx, dy] = this.screenAxes.map((screenAxis) => screenAxis[axis]);
      context.strokeStyle = context.fillStyle = colour;
      strokePath(context, [[x, y], [x + 22 * dx, y + 22 * dy]]);
      context.fillText("xyz"[axis], x + 30 * dx, y + 30 * dy);
    });
    const length = roundStep(130 / this.scale);
    const [left, right] = [90, 90 + length * this.scale];
    context.strokeStyle = context.fillStyle = "#d5dde6";
    strokePath(context, [[left, y + 18], [left, y + 24], [right, y + 24], [right, y + 18]]);
    context.fillText(fixed(length, length), (left + right) / 2, y + 13);
  }
}
