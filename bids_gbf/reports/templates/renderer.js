// Draws the two hemispheres side by side, as mirror images, with a z-buffer and no WebGL.

const HALF = 10242;

// The screen's right, its up and towards the viewer, as in raster.py.
function camera(yaw, pitch) {
  const a = (yaw * Math.PI) / 180, b = (pitch * Math.PI) / 180;
  const [sa, ca, sb, cb] = [Math.sin(a), Math.cos(a), Math.sin(b), Math.cos(b)];
  return [[ca, -sa, 0], [sb * sa, sb * ca, cb], [-cb * sa, -cb * ca, sb]];
}

class Renderer {
  constructor(canvas, triangles) {
    this.context = canvas.getContext("2d");
    this.width = canvas.width;
    this.height = canvas.height;
    this.triangles = triangles;
    const size = this.width * this.height;
    this.image = this.context.createImageData(this.width, this.height);
    this.depth = new Float32Array(size);
    // For each pixel, its triangle's three vertices (the first is -1 for none) and their weights.
    this.corners = new Int32Array(3 * size);
    this.weights = new Float32Array(3 * size);
    this.screen = new Float32Array(6 * HALF);
    this.light = new Float32Array(2 * HALF);
  }

  look(points, yaw, pitch) {
    this.cameras = [camera(yaw, pitch), camera(-yaw, pitch)];
    this.depth.fill(-Infinity);
    this.corners.fill(-1);
    for (const side of [0, 1]) {
      this.project(points, side);
      const normals = new Float32Array(6 * HALF), triangles = this.triangles[side];
      for (let t = 0; t < triangles.length; t += 3) {
        const first = side * HALF;
        this.fill(triangles[t] + first, triangles[t + 1] + first, triangles[t + 2] + first, normals);
      }
      for (let v = side * HALF; v < (side + 1) * HALF; v++) {
        const length = Math.hypot(normals[3 * v], normals[3 * v + 1], normals[3 * v + 2]) || 1;
        this.light[v] = 0.6 + 0.4 * Math.max(0, -normals[3 * v + 2] / length);
      }
    }
  }

  project(points, side) {
    const zoom = (0.48 * this.height) / 2000;
    const view = this.cameras[side];
    // Seen from the side a hemisphere is lower than it is long, so there is room to come closer.
    const closer = zoom * (1.18 - 0.18 * Math.abs(view[1][1]));
    for (let v = 3 * side * HALF; v < 3 * (side + 1) * HALF; v += 3) {
      const along = (row) => closer * (row[0] * points[v] + row[1] * points[v + 1] + row[2] * points[v + 2]);
      this.screen[v] = this.width * (0.25 + 0.5 * side) + along(view[0]);
      this.screen[v + 1] = this.height / 2 - along(view[1]);
      this.screen[v + 2] = along(view[2]);
    }
  }

  fill(a, b, c, normals) {
    const s = this.screen, x0 = s[3 * a], y0 = s[3 * a + 1], z0 = s[3 * a + 2];
    const ux = s[3 * b] - x0, uy = s[3 * b + 1] - y0, uz = s[3 * b + 2] - z0;
    const vx = s[3 * c] - x0, vy = s[3 * c + 1] - y0, vz = s[3 * c + 2] - z0;
    const area = ux * vy - uy * vx; // negative if it faces the viewer, since y runs downwards
    for (const corner of [a, b, c]) {
      normals[3 * corner] += uy * vz - uz * vy;
      normals[3 * corner + 1] += uz * vx - ux * vz;
      normals[3 * corner + 2] += area;
    }
    if (area >= 0) return;
    const left = Math.max(0, Math.ceil(x0 + Math.min(0, ux, vx)));
    const right = Math.min(this.width - 1, x0 + Math.max(0, ux, vx));
    const bottom = Math.min(this.height - 1, y0 + Math.max(0, uy, vy));
    for (let y = Math.max(0, Math.ceil(y0 + Math.min(0, uy, vy))); y <= bottom; y++) {
      for (let x = left; x <= right; x++) {
        const p = ((x - x0) * vy - (y - y0) * vx) / area, q = (ux * (y - y0) - uy * (x - x0)) / area;
        const z = z0 + p * uz + q * vz, pixel = y * this.width + x, i = 3 * pixel;
        if (p < -1e-4 || q < -1e-4 || p + q > 1.0001 || z <= this.depth[pixel]) continue;
        this.depth[pixel] = z;
        this.corners[i] = a;
        this.corners[i + 1] = b;
        this.corners[i + 2] = c;
        this.weights[i] = 1 - p - q;
        this.weights[i + 1] = p;
        this.weights[i + 2] = q;
      }
    }
  }

  paint(colours) {
    const { corners, weights, light } = this, pixels = this.image.data;
    pixels.fill(255);
    for (let i = 0, out = 0; i < corners.length; i += 3, out += 4) {
      const a = corners[i], b = corners[i + 1], c = corners[i + 2];
      if (a < 0) continue;
      const p = weights[i] * light[a], q = weights[i + 1] * light[b], r = weights[i + 2] * light[c];
      for (let k = 0; k < 3; k++) {
        pixels[out + k] = p * colours[3 * a + k] + q * colours[3 * b + k] + r * colours[3 * c + k];
      }
    }
    this.context.putImageData(this.image, 0, 0);
    this.label(0, "Left hemisphere", 62, 34);
    this.label(1, "Right hemisphere", this.width - 66, this.width - 34);
  }

  // The name, and a compass that points to the front (A) and the top (S).
  label(side, name, nameX, compassX) {
    const pen = this.context, [right, up] = this.cameras[side], y = this.height - 34;
    Object.assign(pen, { font: "13px sans-serif", textAlign: "center", textBaseline: "middle" });
    pen.fillStyle = pen.strokeStyle = "#5a6573";
    pen.fillText(name, nameX, 12);
    for (const [axis, letter] of [[1, "A"], [2, "S"]]) {
      if (Math.hypot(right[axis], up[axis]) < 0.3) continue;
      pen.beginPath();
      pen.moveTo(compassX, y);
      pen.lineTo(compassX + 18 * right[axis], y - 18 * up[axis]);
      pen.stroke();
      pen.fillText(letter, compassX + 27 * right[axis], y - 27 * up[axis]);
    }
  }

  vertexAt(x, y) {
    if (x < 0 || x >= this.width || y < 0 || y >= this.height) return -1;
    const i = 3 * (Math.floor(y) * this.width + Math.floor(x));
    if (this.corners[i] < 0) return -1;
    const weights = this.weights.subarray(i, i + 3);
    return this.corners[i + weights.indexOf(Math.max(...weights))];
  }
}
