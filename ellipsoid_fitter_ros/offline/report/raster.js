// Solids and points with a depth buffer: outlines of thousands of shapes would hide each other and the room between.
// Places are [x, y, depth] in pixels. Colours are [red, green, blue].

const packed = (colour, light) => 0xff000000 | ((colour[2] * light) << 16) | ((colour[1] * light) << 8) | (colour[0] * light);
const LIGHT = unit([-0.35, -0.65, -0.67]);

class Raster {
  constructor(width, height) {
    this.canvas = Object.assign(element("canvas"), { width, height });
    Object.assign(this, { width, height, image: new ImageData(width, height) });
    this.pixels = new Uint32Array(this.image.data.buffer);
    [this.fronts, this.backs] = [0, 1].map(() => new Float32Array(width * height)); // of the nearest solid
  }

  // Only the side where dot(normal, place) <= offset is drawn. The normal must not be square to the line of sight.
  clear(cut) {
    this.cut = cut;
    this.pixels.fill(0);
    this.fronts.fill(Infinity);
    this.backs.fill(Infinity);
  }

  // `arms` are the half axes. Faces that the cut opens are flat and bright; all others are shaded.
  solid(centre, arms, isBox, colour, brightness) {
    const { width, height, pixels, fronts, backs } = this;
    const reach = (towards) => {
      const a = Math.abs(dot(arms[0], towards)), b = Math.abs(dot(arms[1], towards)), c = Math.abs(dot(arms[2], towards));
      return isBox ? a + b + c : Math.sqrt(a * a + b * b + c * c);
    };
    const [cx, cy, cz] = centre;
    const [[nx, ny, nz], room] = [this.cut.normal, this.cut.offset - dot(this.cut.normal, centre)];
    const [wide, tall, deep] = BASIS.map(reach);
    if (room < -reach(this.cut.normal) || Math.abs(cx - width / 2) > wide + width / 2 || Math.abs(cy - height / 2) > tall + height / 2) return;
    // These take an offset from the centre to where the solid is the unit ball or cube.
    const duals = arms.map((arm) => scaled(arm, 1 / dot(arm, arm)));
    const [[ux, uy, uz], [vx, vy, vz], [wx, wy, wz]] = duals;
    const faces = duals.map((dual) => 0.6 - 0.4 * Math.sign(dual[2]) * dot(unit(dual), LIGHT));
    const [lx, ly, lz] = LIGHT;
    const speed = uz * uz + vz * vz + wz * wz;
    const [uHalf, vHalf, wHalf] = [uz, vz, wz].map((value) => 1 / Math.abs(value));
    // A strip along each arm holds the outline, so a long slanted solid does not cost its whole rectangle.
    const strips = arms.filter((arm) => arm[1]).map((arm) => ({ slope: arm[0] / arm[1], half: reach([1, -arm[0] / arm[1], 0]) }));
    const [top, bottom] = [Math.max(0, Math.ceil(cy - tall)), Math.min(height - 1, Math.floor(cy + tall))];
    for (let y = top; y <= bottom; y++) {
      let left = Math.max(0, cx - wide), right = Math.min(width - 1, cx + wide);
      for (const { slope, half } of strips) {
        left = Math.max(left, cx + slope * (y - cy) - half);
        right = Math.min(right, cx + slope * (y - cy) + half);
      }
      for (let x = Math.ceil(left), at = y * width + x; x <= right; x++, at++) {
        if (fronts[at] < cz - deep) continue;
        const dx = x - cx, dy = y - cy;
        const u = ux * dx + uy * dy, v = vx * dx + vy * dy, w = wx * dx + wy * dy;
        let front, back, light;
        if (isBox) {
          const uFront = -u / uz - uHalf, vFront = -v / vz - vHalf, wFront = -w / wz - wHalf;
          front = Math.max(uFront, vFront, wFront);
          back = Math.min(uFront + 2 * uHalf, vFront + 2 * vHalf, wFront + 2 * wHalf);
          light = faces[front === uFront ? 0 : front === vFront ? 1 : 2];
        } else {
          const middle = -(u * uz + v * vz + w * wz) / speed;
          const halfSquared = middle * middle - (u * u + v * v + w * w - 1) / speed;
          if (halfSquared < 0) continue;
          front = middle - Math.sqrt(halfSquared);
          back = 2 * middle - front;
        }
        const cutDepth = (room - nx * dx - ny * dy) / nz;
        const opened = nz < 0 && cutDepth > front;
        if (opened) front = cutDepth;
        else if (nz > 0) back = Math.min(back, cutDepth);
        if (!(front <= back && cz + front < fronts[at])) continue;
        if (!isBox && !opened) {
          const a = u + uz * front, b = v + vz * front, c = w + wz * front;
          const gx = a * ux + b * vx + c * wx, gy = a * uy + b * vy + c * wy, gz = a * uz + b * vz + c * wz;
          light = 0.6 + (0.4 * (gx * lx + gy * ly + gz * lz)) / Math.sqrt(gx * gx + gy * gy + gz * gz);
        }
        fronts[at] = cz + front;
        backs[at] = cz + back;
        pixels[at] = packed(colour, opened ? 1 : brightness * light);
      }
    }
  }

  // After the solids. It shows through the nearest one if it is no deeper than that.
  point(x, y, depth, colour, size) {
    const { width, backs, cut } = this;
    const left = Math.round(x - size / 2), top = Math.round(y - size / 2);
    if (!(left >= 0 && top >= 0 && left <= width - size && top <= this.height - size)) return;
    if (cut.normal[0] * x + cut.normal[1] * y + cut.normal[2] * depth > cut.offset) return;
    for (let k = 0; k < size * size; k++) {
      const at = (top + Math.floor(k / size)) * width + left + (k % size);
      if (depth >= backs[at]) continue;
      backs[at] = depth;
      this.pixels[at] = colour;
    }
  }

  finished() {
    this.canvas.getContext("2d").putImageData(this.image, 0, 0);
    return this.canvas;
  }
}
