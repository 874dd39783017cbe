// Draws the scene that scene/web.py packed. It follows scene/parts.py, which says what the fields of a part mean.
"use strict";
(async () => {
  const root = document.getElementById("scene");
  const find = (selector, within = root) => within.querySelector(selector);
  const make = (tag, text, parent) => parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
  const signed = (number) => String(number).replace("-", "−");

  // ---- Unpacking

  const inflate = (text) => {
    const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
    return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
  };
  const probe = document.createElement("canvas").getContext("webgl2");
  if (!probe || !window.DecompressionStream) {
    find(".fallback").textContent = "The 3D scene needs a browser with WebGL 2. The rest of this page does not.";
    return;
  }
  const blobs = await Promise.all(document.getElementById("scene-data").textContent.trim().split(" ").map(inflate));
  const scene = JSON.parse(new TextDecoder().decode(blobs[0]));

  function unpack({ blob, kind, stride }) {
    const values = new { f4: Float32Array, i4: Int32Array, i2: Int16Array }[kind](blobs[blob].slice(0));
    for (let i = stride; stride && i < values.length; i++) values[i] += values[i - stride];
    return values;
  }

  // ---- Geometry

  function gridPoints(theta, phi) {
    const points = new Float32Array(3 * (theta.length * phi.length + 1));
    let at = 0;
    for (const t of theta) for (const p of phi) {
      points[at++] = Math.sin(t) * Math.cos(p);
      points[at++] = Math.sin(t) * Math.sin(p);
      points[at++] = Math.cos(t);
    }
    return points;
  }

  function repeated(points, cells, places, frames) {
    const count = places.length / 3, all = new Float32Array(count * points.length), joined = new Int32Array(count * cells.length);
    for (let copy = 0; copy < count; copy++) {
      for (let i = 0; i < points.length; i++) {
        const axis = i % 3, point = i - axis, frame = 9 * copy + axis;
        all[copy * points.length + i] = places[3 * copy + axis]
          + points[point] * frames[frame] + points[point + 1] * frames[frame + 3] + points[point + 2] * frames[frame + 6];
      }
      cells.forEach((corner, i) => { joined[copy * cells.length + i] = corner + (copy * points.length) / 3; });
    }
    return [all, joined];
  }

  // A part with no colour of its own gets its place on a colour scale instead, which the shader looks up.
  function placed(part, picture, range) {
    let points = part.theta ? gridPoints(unpack(part.theta), unpack(part.phi)) : unpack(part.points);
    let cells = unpack(part.cells);
    const each = points.length / 3;
    const fixed = part.colour && [1, 3, 5].map((at) => parseInt(part.colour.slice(at, at + 2), 16) / 255);
    let colourOf = () => fixed || [0, 0, 0];
    if (part.levels) {
      const shares = Float32Array.from(unpack(part.levels), (n) => Math.max(1 + (n * scene.levelStep - picture.top) / range, 0));
      points = points.map((value, i) => picture.centre[i % 3] + picture.radius * shares[Math.floor(i / 3)] * value);
      if (!fixed) colourOf = (point) => [shares[point], 0, 0];
    } else if (part.places) {
      [points, cells] = repeated(points, cells, unpack(part.places), unpack(part.frames));
      const phases = part.phases && unpack(part.phases);
      if (phases) colourOf = (point) => [phases[Math.floor(point / each)] / 360 + 0.5, 0, 0];
    }
    const colours = new Float32Array(points.length);
    for (let point = 0; 3 * point < points.length; point++) colours.set(colourOf(point), 3 * point);
    return { part, points, cells, colours };
  }

  function normalsOf({ points: p, cells }) {
    const normals = new Float32Array(p.length);
    for (let at = 0; at < cells.length; at += 3) {
      const a = 3 * cells[at], b = 3 * cells[at + 1], c = 3 * cells[at + 2];
      for (let axis = 0; axis < 3; axis++) {
        const i = (axis + 1) % 3, j = (axis + 2) % 3;
        const area = (p[b + i] - p[a + i]) * (p[c + j] - p[a + j]) - (p[b + j] - p[a + j]) * (p[c + i] - p[a + i]);
        normals[a + axis] += area, normals[b + axis] += area, normals[c + axis] += area;
      }
    }
    return normals;
  }

  // WebGL's own lines are one pixel wide, so each becomes a ribbon whose corners know the line's other end.
  function ribbons({ points, cells, colours }) {
    const [ends, others, tints] = [0, 0, 0].map(() => new Float32Array(6 * cells.length));
    const joined = new Int32Array(3 * cells.length), three = (values, point) => values.subarray(3 * point, 3 * point + 3);
    for (let corner = 0; corner < 2 * cells.length; corner++) {
      const end = corner >> 1;
      ends.set(three(points, cells[end]), 3 * corner);
      others.set(three(points, cells[end ^ 1]), 3 * corner);
      tints.set(three(colours, cells[end]), 3 * corner);
      if (corner % 4 === 0) joined.set([0, 1, 2, 0, 2, 3].map((k) => corner + k), 1.5 * corner);
    }
    return [ends, others, tints, joined];
  }

  function ballRound(shapes) {
    const low = [Infinity, Infinity, Infinity], high = low.map((value) => -value);
    for (const { points } of shapes) points.forEach((value, i) => {
      low[i % 3] = Math.min(low[i % 3], value), high[i % 3] = Math.max(high[i % 3], value);
    });
    const middle = low.map((value, axis) => (value + high[axis]) / 2);
    let reach = 0;
    for (const { points: p } of shapes) for (let at = 0; at < p.length; at += 3) {
      reach = Math.max(reach, (p[at] - middle[0]) ** 2 + (p[at + 1] - middle[1]) ** 2 + (p[at + 2] - middle[2]) ** 2);
    }
    return { middle, reach: Math.sqrt(reach) };
  }

  // ---- Drawing

  const VERTEX = `#version 300 es
    layout(location = 0) in vec3 point; layout(location = 1) in vec3 other; layout(location = 2) in vec3 colour;
    uniform mat3 turn; uniform vec3 middle, stretch; uniform vec2 pixels; uniform float corners, width;
    out vec3 tint, normal;
    void main() {
      vec3 seen = turn * (point - middle) * stretch;
      if (corners == 2.) {
        vec2 along = (turn * (other - point) * stretch).xy * pixels;
        seen.xy += vec2(-along.y, along.x) / max(length(along), 1e-9) * width / pixels * (gl_VertexID % 2 == 0 ? 1. : -1.);
      }
      gl_Position = vec4(seen.xy, seen.z - (corners == 3. ? 0. : .004 / corners), 1.);
      gl_PointSize = width;
      tint = colour;
      normal = turn * other / max(length(other), 1e-30);
    }`;
  const FRAGMENT = `#version 300 es
    precision highp float;
    in vec3 tint, normal; uniform float corners, opacity, lit, scaled; uniform vec3 scale[${scene.levelColours.length}]; out vec4 result;
    void main() {
      if (corners == 1. && length(gl_PointCoord - .5) > .5) discard;
      float facing = abs(dot(normal / max(length(normal), 1e-6), normalize(vec3(-.3, .5, 1.))));
      float place = ${scene.levelColours.length - 1.001} * clamp(tint.x, 0., 1.);
      vec3 own = scaled == 0. ? tint : mix(scale[int(place)], scale[int(place) + 1], fract(place));
      result = vec4(own * mix(1., .55 + .5 * facing, lit), opacity);
    }`;

  const first = scene.pictures[scene.first.picture];
  const home = { azimuth: Math.atan2(first.eye[1], first.eye[0]), elevation: Math.asin(first.eye[2]), zoom: 1 };
  const state = { ...scene.first, ...home, picked: null };

  function turn() {
    const [ca, sa, ce, se] = [state.azimuth, state.elevation].flatMap((angle) => [Math.cos(angle), Math.sin(angle)]);
    return [[-sa, ca, 0], [-se * ca, -se * sa, ce], [ce * ca, ce * sa, se]]; // right, up, and towards the eye
  }

  class Panel {
    constructor(name) {
      this.name = name;
      this.figure = find(".panels").appendChild(find("template").content.firstElementChild.cloneNode(true));
      this.canvas = find("canvas", this.figure);
      this.buffers = [];
      const gl = (this.gl = this.canvas.getContext("webgl2", { alpha: false, preserveDrawingBuffer: true }));
      this.program = gl.createProgram();
      for (const [kind, source] of [[gl.VERTEX_SHADER, VERTEX], [gl.FRAGMENT_SHADER, FRAGMENT]]) {
        const shader = gl.createShader(kind);
        gl.shaderSource(shader, source), gl.compileShader(shader), gl.attachShader(this.program, shader);
      }
      gl.linkProgram(this.program), gl.useProgram(this.program);
      gl.enable(gl.DEPTH_TEST), gl.enable(gl.BLEND), gl.blendFunc(gl.SRC_ALPHA, gl.ONE_MINUS_SRC_ALPHA);
      this.listen();
    }

    load(picture, shapes) {
      const { gl } = this;
      this.buffers.splice(0).forEach((buffer) => gl.deleteBuffer(buffer));
      this.shapes = shapes.filter(({ part }) => !part.panel || part.panel === this.name);
      Object.assign(this, ballRound(this.shapes));
      this.batches = this.shapes.filter(({ cells }) => cells.length).map((shape) => {
        const { part, points, colours, cells } = shape;
        const data = part.corners === 2 ? ribbons(shape) : [points, part.corners === 3 ? normalsOf(shape) : points, colours, cells];
        const buffers = data.map((values, slot) => {
          const target = slot === 3 ? gl.ELEMENT_ARRAY_BUFFER : gl.ARRAY_BUFFER, buffer = gl.createBuffer();
          gl.bindBuffer(target, buffer), gl.bufferData(target, values, gl.STATIC_DRAW);
          return buffer;
        });
        this.buffers.push(...buffers);
        return { part, buffers, count: data[3].length, opacity: part.opacity };
      }).sort((a, b) => b.opacity - a.opacity);
      this.batches.push(...this.batches.filter(({ part }) => part.through && part.corners === 2).map((batch) => ({ ...batch, opacity: 0.55, hidden: true })));
      this.describe(picture);
    }

    describe(picture) {
      const layout = this.name === "layout", parts = this.shapes.map(({ part }) => part), own = (s) => find(s, this.figure);
      own("h3").textContent = layout ? "Layout" : `${picture.title}: ${scene.fieldNames[state.field]}`;
      own(".note").textContent = picture.notes[this.name];
      own(".legend").replaceChildren();
      for (const part of new Map(parts.filter((p) => p.legend && (layout || p.panel)).map((p) => [p.legend, p])).values()) {
        const entry = make("li", "", own(".legend"));
        make("span", `${part.symbol} `, entry).style.color = part.colour;
        entry.append(part.legend);
      }
      const [table, low, high] = layout ? [scene.phaseColours, -180, 180] : [scene.levelColours, picture.top - state.range, picture.top];
      const step = layout ? 90 : state.range <= 30 ? 5 : state.range <= 60 ? 10 : 20;
      own(".scale").hidden = !parts.some((part) => (layout ? part.phases : part.theta));
      own(".scale p").textContent = layout ? "Phase (degrees)" : picture.scaleTitle;
      own(".bar").style.background = `linear-gradient(90deg, ${table.map((rgb) => `rgb(${rgb.map((x) => Math.round(255 * x))})`)})`;
      own(".bar").replaceChildren();
      for (let tick = step * Math.ceil(low / step); tick <= high; tick += step) {
        make("span", signed(tick), own(".bar")).style.left = `${(100 * (tick - low)) / (high - low)}%`;
      }
    }

    // Where a point is seen, as shares of the canvas from its upper left.
    seen(point) {
      const [x, y] = turn().map((row) => row.reduce((sum, value, axis) => sum + value * (point[axis] - this.middle[axis]), 0));
      return [0.5 + (x * state.zoom) / this.reach / 2.06, 0.5 - (y * state.zoom) / this.reach / 2.06];
    }

    draw() {
      const { gl, canvas } = this, ratio = Math.max(window.devicePixelRatio, 1.5), at = (name) => gl.getUniformLocation(this.program, name);
      const size = Math.round((canvas.clientWidth || 400) * ratio), scale = state.zoom / this.reach / 1.03, rows = turn();
      if (canvas.width !== size) canvas.width = canvas.height = size;
      gl.viewport(0, 0, size, size), gl.depthMask(true), gl.clearColor(1, 1, 1, 1), gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
      gl.uniformMatrix3fv(at("turn"), true, rows.flat()), gl.uniform3fv(at("middle"), this.middle);
      gl.uniform3f(at("stretch"), scale, scale, -0.5 / this.reach), gl.uniform2f(at("pixels"), size, size);
      for (const { part, buffers, count, opacity, hidden } of this.batches) {
        for (let slot = 0; slot < 3; slot++) {
          gl.bindBuffer(gl.ARRAY_BUFFER, buffers[slot]), gl.enableVertexAttribArray(slot), gl.vertexAttribPointer(slot, 3, gl.FLOAT, false, 0, 0);
        }
        gl.bindBuffer(gl.ELEMENT_ARRAY_BUFFER, buffers[3]), gl.depthMask(opacity === 1), gl.depthFunc(hidden ? gl.GREATER : gl.LESS);
        const lit = part.corners === 3 && (part.opacity === 1 || !part.levels);
        const values = { corners: part.corners, width: 0.8 * part.width * ratio, opacity, lit, scaled: !part.colour };
        gl.uniform3fv(at("scale"), (part.levels ? scene.levelColours : scene.phaseColours).flat());
        for (const [name, value] of Object.entries(values)) gl.uniform1f(at(name), value);
        // A veil's far side must be drawn before its near side.
        const veil = part.corners === 3 && opacity < 1;
        veil ? gl.enable(gl.CULL_FACE) : gl.disable(gl.CULL_FACE);
        for (const side of veil ? [gl.FRONT, gl.BACK] : [gl.BACK]) {
          gl.cullFace(side), gl.drawElements(part.corners === 1 ? gl.POINTS : gl.TRIANGLES, count, gl.UNSIGNED_INT, 0);
        }
      }
      const labels = find(".labels", this.figure);
      const label = (text, point) => {
        const [x, y] = this.seen(point);
        return Object.assign(make("span", text, labels).style, { left: `${100 * x}%`, top: `${100 * y}%` });
      };
      labels.replaceChildren();
      for (const { part, points } of this.shapes) {
        part.texts.forEach((text, i) => label(text, points.subarray(3 * i)));
        if (part.through && part.corners === 1) label("◯", points).color = part.colour;
      }
      if (state.picked !== null && this.name === "layout") label("◯", positions.subarray(3 * state.picked)).fontSize = "2em";
    }

    listen() {
      const { canvas } = this;
      let last = null, moved = 0;
      canvas.onpointerdown = (event) => { last = event, moved = 0, canvas.setPointerCapture(event.pointerId), canvas.focus({ preventScroll: true }); };
      canvas.onpointermove = (event) => {
        if (!last) return;
        const [x, y] = [event.clientX - last.clientX, event.clientY - last.clientY];
        last = event, moved += Math.abs(x) + Math.abs(y), orbit(x, y);
      };
      canvas.onpointerup = (event) => { if (last && moved < 4) this.pick(event); last = null; };
      canvas.onpointercancel = () => { last = null; };
      canvas.ondblclick = () => { Object.assign(state, home), redraw(); };
      canvas.onkeydown = (event) => {
        const way = { ArrowLeft: [-15, 0], ArrowRight: [15, 0], ArrowUp: [0, -15], ArrowDown: [0, 15] }[event.key];
        if (way) event.preventDefault(), orbit(...way);
      };
      canvas.addEventListener("wheel", (event) => {
        if (document.activeElement !== canvas) return; // until it is clicked, the wheel scrolls the page
        event.preventDefault();
        state.zoom = Math.min(Math.max(state.zoom * (event.deltaY < 0 ? 1.12 : 1 / 1.12), 0.5), 30), redraw();
      }, { passive: false });
    }

    pick({ offsetX, offsetY }) {
      const readouts = scene.readouts[scene.pictures[state.picture].readouts], size = this.canvas.clientWidth;
      let nearest = 18;
      state.picked = null;
      for (const port of Object.keys(readouts)) {
        const [x, y] = this.seen(positions.subarray(3 * port)), distance = Math.hypot(x * size - offsetX, y * size - offsetY);
        if (distance < nearest) nearest = distance, state.picked = port;
      }
      redraw();
    }
  }

  // ---- Controls

  const positions = scene.positions && unpack(scene.positions);
  const panels = Object.keys(first.notes).map((name) => new Panel(name));
  const [pictures, fields, range] = [".picture", ".field", ".range"].map((name) => find(name));
  let waiting = false;

  function draw() {
    waiting = false;
    panels.forEach((panel) => panel.draw());
    const hint = `Drag to turn. Once clicked, scroll to zoom.${positions ? " Click an element to read it." : ""}`;
    find(".readout").textContent = scene.readouts[scene.pictures[state.picture].readouts][state.picked] ?? hint;
  }

  function redraw() {
    if (!waiting) waiting = true, requestAnimationFrame(draw);
  }

  function orbit(x, y) {
    state.azimuth -= x / 120;
    state.elevation = Math.min(Math.max(state.elevation + y / 120, -Math.PI / 2), Math.PI / 2);
    redraw();
  }

  function load() {
    const picture = scene.pictures[state.picture];
    if (!picture.fields.includes(state.field)) state.field = picture.fields[0];
    fields.replaceChildren(...picture.fields.map((name) => new Option(scene.fieldNames[name], name, false, name === state.field)));
    find("output").textContent = `${state.range} dB`;
    const parts = picture.parts.map((number) => scene.parts[number]).filter((part) => !part.field || part.field === state.field);
    const shapes = parts.map((part) => placed(part, picture, state.range));
    panels.forEach((panel) => panel.load(picture, shapes));
    draw();
  }

  pictures.append(...scene.pictures.map(({ title }, number) => new Option(title, number, false, number === state.picture)));
  pictures.hidden = scene.pictures.length < 2;
  Object.assign(range, { min: scene.ranges[0], max: scene.ranges[1], value: state.range });
  pictures.onchange = () => { state.picture = Number(pictures.value), load(); };
  fields.onchange = () => { state.field = fields.value, load(); };
  range.oninput = () => { state.range = Number(range.value), load(); };
  window.addEventListener("resize", redraw);
  find(".fallback").hidden = true;
  find(".controls").hidden = false;
  load();
  root.dataset.ready = "true";
})();
