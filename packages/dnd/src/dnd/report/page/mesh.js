// The bodies' surfaces and their shadows, skinned by the graphics card onto a transparent canvas.

const VERTEX_SHADER = `#version 300 es
  in vec3 vertices, normals;
  in vec4 joints, weights;
  uniform mat4x3 bones[24];  // From the rest pose to the world, less the eye's position.
  uniform mat3 eyeAxes;
  uniform vec2 focal;
  uniform float floorHeight;
  uniform bool isShadow;
  out vec3 normal;
  void main() {
    mat4x3 skin = mat4x3(0);
    for (int i = 0; i < 4; i++) skin += weights[i] * bones[int(joints[i])];
    vec3 point = skin * vec4(vertices, 1);
    if (isShadow) point -= (point.z - floorHeight) * vec3(-0.25, -0.2, 1);
    vec3 seen = point * eyeAxes;
    normal = (skin * vec4(normals, 0)) * eyeAxes;
    gl_Position = vec4(focal * seen.xy, seen.z - 0.2, seen.z);
  }`;

const FRAGMENT_SHADER = `#version 300 es
  precision highp float;
  in vec3 normal;
  uniform bool isShadow;
  uniform vec3 tint;
  out vec4 colour;
  void main() {
    vec3 n = normalize(normal);
    float key = smoothstep(-0.35, 1.0, dot(n, normalize(vec3(-0.5, -0.65, -0.6))));
    vec3 lit = mix(vec3(0.36, 0.41, 0.51), vec3(0.88, 0.89, 0.92), key) * (1.0 - 0.25 * pow(1.0 - abs(n.z), 2.0));
    colour = isShadow ? 0.14 * vec4(0.1, 0.15, 0.25, 1) : vec4(lit * tint, 1);
  }`;

class Mesh {
  /** Null in a browser without WebGL 2. */
  static create() {
    const gl = document.createElement("canvas").getContext("webgl2");
    return gl && new Mesh(gl);
  }

  constructor(gl) {
    const program = gl.createProgram();
    for (const [kind, source] of [[gl.VERTEX_SHADER, VERTEX_SHADER], [gl.FRAGMENT_SHADER, FRAGMENT_SHADER]]) {
      const shader = gl.createShader(kind);
      gl.shaderSource(shader, source);
      gl.compileShader(shader);
      gl.attachShader(program, shader);
    }
    gl.linkProgram(program);
    if (!gl.getProgramParameter(program, gl.LINK_STATUS)) throw new Error(gl.getProgramInfoLog(program));
    gl.useProgram(program);
    const shapes = new Map(people.map((person) => [person, Mesh.upload(gl, program, unpackAll(person.mesh))]));
    Object.assign(this, { gl, shapes, uniform: (name) => gl.getUniformLocation(program, name) });
  }

  static upload(gl, program, { faces, ...attributes }) {
    const vertexArray = gl.createVertexArray();
    const fill = (target, values) => {
      gl.bindBuffer(target, gl.createBuffer());
      gl.bufferData(target, values, gl.STATIC_DRAW);
    };
    gl.bindVertexArray(vertexArray);
    for (const [name, values] of Object.entries(attributes)) {
      const location = gl.getAttribLocation(program, name), size = (3 * values.length) / attributes.vertices.length;
      fill(gl.ARRAY_BUFFER, new Float32Array(values));
      gl.enableVertexAttribArray(location);
      gl.vertexAttribPointer(location, size, gl.FLOAT, false, 0, 0);
    }
    fill(gl.ELEMENT_ARRAY_BUFFER, faces);
    return { vertexArray, corners: faces.length };
  }

  /** Paints bodies, each a person with a pose, onto the pen's canvas, which measures `width` by `height` CSS pixels. */
  draw({ context, camera }, bodies, frame, width, height) {
    const { gl, uniform } = this, { width: columns, height: rows } = context.canvas;
    if (gl.canvas.width !== columns || gl.canvas.height !== rows) Object.assign(gl.canvas, { width: columns, height: rows });
    gl.viewport(0, 0, columns, rows);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    gl.uniformMatrix3fv(uniform("eyeAxes"), false, camera.axes.flat());
    gl.uniform2f(uniform("focal"), (2 * camera.focal) / width, (-2 * camera.focal) / height);
    gl.uniform1f(uniform("floorHeight"), -camera.position[2]);
    // The floor's shadow would lie across the steps of someone who is above it.
    const onFloor = bodies.filter(({ person }) => person.tracks.ground[frame] < 0.04);
    for (const [isShadow, drawn] of [[true, onFloor], [false, bodies]]) {
      gl[isShadow ? "disable" : "enable"](gl.DEPTH_TEST);
      gl.uniform1i(uniform("isShadow"), isShadow);
      for (const body of drawn) this.drawBody(body, camera.position);
    }
    context.drawImage(gl.canvas, 0, 0, width, height);
  }

  drawBody({ person, pose: { rotations, joints } }, eye) {
    const { gl, uniform } = this, { vertexArray, corners } = this.shapes.get(person);
    const bones = rotations.map((rotation, joint) => {
      const shift = subtract(joints[joint], rotate(rotation, person.restJoints[joint]));
      return [...rotation, subtract(shift, eye)];
    });
    gl.bindVertexArray(vertexArray);
    gl.uniformMatrix4x3fv(uniform("bones"), false, bones.flat(2));
    gl.uniform3fv(uniform("tint"), person.tint);
    gl.drawElements(gl.TRIANGLES, corners, gl.UNSIGNED_INT, 0);
  }
}
