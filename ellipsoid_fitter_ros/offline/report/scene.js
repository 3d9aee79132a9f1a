// The 3D view. The projection is parallel, so outlines are exact ellipses and one scale bar holds everywhere.
// A shape is [centre x, y, z, half-lengths x, y, z, quaternion x, y, z, w].

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
const mix = (a, s, b, t) => [0, 1, 2].map((i) => a[i] * s + b[i] * t);
const unit = (a) => a.map((value) => value / Math.hypot(...a));
const BASIS = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];
const [OTHER_POINTS, PLANE_POINTS] = ["#93a1b0", "#4a5968"];

function axesOf(shape) {
  const [x, y, z, w] = shape.slice(6);
  return [
    [1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w)],
    [2 * (x * y - z * w), 1 - 2 * (x * x + z * z), 2 * (y * z + x * w)],
    [2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)],
  ];
}

function rowsOf(view) {
  view.rows ??= new Uint16Array(Uint8Array.from(atob(view.points), (letter) => letter.charCodeAt(0)).buffer);
  return view.rows;
}

// The centre and radius of a ball round most of the points: the objects' if there are any, or else all.
function focusOf(view) {
  const rows = rowsOf(view);
  const points = [];
  for (let i = 0; i < rows.length; i += 4) {
    if (rows[i + 3] >= 2 || !view.objects.length) points.push(mix(view.origin, 1, rows.subarray(i, i + 3), view.step));
  }
  if (!points.length) return { centre: [0, 0, 0], radius: 1 };
  const quantile = (values, share) => values.sort((a, b) => a - b)[Math.floor(share * (values.length - 1))];
  const along = (axis) => points.map((point) => point[axis]);
  const centre = [0, 1, 2].map((axis) => (quantile(along(axis), 0.05) + quantile(along(axis), 0.95)) / 2);
  const radius = quantile(points.map((point) => Math.hypot(...mix(point, 1, centre, -1))), 0.9);
  return { centre, radius: (view.objects.length === 1 ? 1.6 : 1) * radius || 1 };
}

// z, or -y for a camera, which has everything in front of it; a plane that is nearly level refines that.
function upOf(view, centre) {
  const ahead = Math.abs(centre[2]) > 1.2 * Math.hypot(centre[0], centre[1]);
  const optical = /optical/.test(view.frame_id) || (ahead && !/map|world|odom|base/.test(view.frame_id));
  const rough = optical ? [0, centre[2] < 0 ? 1 : -1, 0] : [0, 0, 1];
  return view.planes.map((plane) => unit(axesOf(plane)[2])).find((normal) => dot(normal, rough) > 0.6) ?? rough;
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
      this.draw();
    };
  }

  show(view, chosen) {
    const isNew = view.stream !== this.aimedAt?.stream || (!this.aimedAt.points && view.points);
    Object.assign(this, { view, chosen });
    if (isNew) this.reset();
    else this.draw();
  }

  reset() {
    this.aimedAt = this.view;
    Object.assign(this, focusOf(this.view), { yaw: 0.3, pitch: 0.55 });
    this.up = upOf(this.view, this.centre);
    const side = [this.centre, ...BASIS].map((towards) => unit(cross(towards, this.up))).find((v) => isFinite(v[0]));
    this.level = [side, cross(this.up, side)]; // to the right and ahead, as seen from the origin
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
    this.draw();
  }

  // Pixels to the right and down, and depth.
  direction(vector) {
    return this.screenAxes.map((axis) => dot(axis, vector) * this.scale);
  }

  position(point) {
    const middle = [this.canvas.clientWidth / 2, this.canvas.clientHeight / 2, 0];
    return mix(middle, 1, this.direction(mix(point, 1, this.centre, -1)), 1);
  }

  draw() {
    const right = mix(this.level[0], Math.cos(this.yaw), this.level[1], Math.sin(this.yaw));
    const ahead = mix(cross(this.up, right), Math.cos(this.pitch), this.up, -Math.sin(this.pitch));
    this.screenAxes = [right, cross(ahead, right), ahead];
    this.scale = Math.min(this.canvas.clientWidth, this.canvas.clientHeight) / 2 / this.radius;
    const context = freshContext(this.canvas);
    if (byId("show-points").checked) this.drawPoints(context);
    if (byId("show-planes").checked) this.view.planes.forEach((plane) => this.drawSlab(context, plane));
    this.view.objects.forEach((object) => this.drawObject(context, object));
    this.drawLabels(context);
    this.drawKey(context);
  }

  drawPoints(context) {
    const { width, height, clientWidth } = this.canvas;
    const [rows, ratio] = [rowsOf(this.view), width / clientWidth];
    const image = context.createImageData(width, height);
    const [pixels, depths] = [new Uint32Array(image.data.buffer), new Float32Array(width * height).fill(Infinity)];
    const colours = [OTHER_POINTS, PLANE_POINTS, ...this.view.objects.map((object) => colourOf(object.id))].map(
      (colour) => new Uint32Array(Uint8Array.from(`${colour}ff`.match(/\w\w/g), (hex) => parseInt(hex, 16)).buffer)[0],
    );
    const start = this.position(this.view.origin).map((value) => value * ratio);
    const [a, b, c] = BASIS.map((axis) => this.direction(axis).map((value) => value * this.view.step * ratio));
    const size = Math.round(2 * ratio);
    for (let i = 0; i < rows.length; i += 4) {
      const along = (k) => start[k] + a[k] * rows[i] + b[k] * rows[i + 1] + c[k] * rows[i + 2];
      const [x, y] = [Math.round(along(0) - size / 2), Math.round(along(1) - size / 2)];
      if (!(x >= 0 && y >= 0 && x <= width - size && y <= height - size)) continue;
      const depth = along(2) - (rows[i + 3] >= 2 ? 8 * size : 0); // an object's points win over their grey twins
      for (let k = 0; k < size * size; k++) {
        const at = (y + Math.floor(k / size)) * width + x + (k % size);
        if (depth < depths[at]) [depths[at], pixels[at]] = [depth, colours[rows[i + 3]]];
      }
    }
    context.putImageData(image, 0, 0);
  }

  projected(shape) {
    const arms = axesOf(shape).map((axis, i) => this.direction(axis.map((value) => value * shape[3 + i])));
    return [this.position(shape), arms];
  }

  drawSlab(context, slab) {
    const [centre, [u, v]] = this.projected(slab);
    context.strokeStyle = "#7f93a8";
    context.fillStyle = "#7f93a812";
    strokePath(context, [[1, 1], [1, -1], [-1, -1], [-1, 1], [1, 1]].map(([s, t]) => mix(centre, 1, mix(u, s, v, t), 1)));
    context.fill();
  }

  drawObject(context, object) {
    const strength = !this.chosen || this.chosen === object.id ? 1 : 0.3;
    context.save();
    context.strokeStyle = context.fillStyle = colourOf(object.id);
    if (byId("show-fits").checked) {
      const weight = strength * (object.is_ellipsoid ? 1 : 0.45);
      context.lineWidth = 1.5;
      this.drawOutline(context, object.fit, weight, 0.16);
      context.lineWidth = 1;
      this.drawRings(context, object.fit, weight);
    }
    context.setLineDash([5, 4]);
    if (byId("show-bounds").checked) object.bounds.forEach((bound) => this.drawOutline(context, bound, strength, 0.06));
    context.restore();
  }

  // Only those that hide neither their object nor each other; zooming in shows more.
  drawLabels(context) {
    context.save();
    Object.assign(context, { font: "bold 12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
    Object.assign(context, { lineWidth: 3, strokeStyle: "#10161d", fillStyle: "#fff" });
    const taken = [];
    for (const object of byImportance(this.view.objects)) {
      const [x, y] = this.position(object.fit);
      const large = object.is_ellipsoid || Math.max(...object.fit.slice(3, 6)) * this.scale > 12;
      const free = taken.every((place) => Math.hypot(place[0] - x, place[1] - y) > 24);
      if (this.chosen ? object.id !== this.chosen : !(large && free)) continue;
      taken.push([x, y]);
      context.strokeText(object.id, x, y);
      context.fillText(object.id, x, y);
    }
    context.restore();
  }

  // The outline's axes are the eigenvectors of A A^T, where A's columns are the projected semi-axes.
  drawOutline(context, shape, strength, fill) {
    const [[x, y], arms] = this.projected(shape);
    const sum = (i, j) => arms.reduce((total, arm) => total + arm[i] * arm[j], 0);
    const [mean, half, skew] = [(sum(0, 0) + sum(1, 1)) / 2, (sum(0, 0) - sum(1, 1)) / 2, sum(0, 1)];
    const spread = Math.hypot(half, skew);
    context.beginPath();
    context.ellipse(x, y, Math.sqrt(mean + spread), Math.sqrt(Math.max(mean - spread, 0)), Math.atan2(skew, half) / 2, 0, 2 * Math.PI);
    context.globalAlpha = strength * fill;
    context.fill();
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
