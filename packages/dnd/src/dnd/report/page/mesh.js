// The body's surface and its shadow, skinned by the graphics card onto a transparent canvas.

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
  out vec4 colour;
  void main() {
    vec3 n = normalize(normal);
    float key = smoothstep(-0.35, 1.0, dot(n, normalize(vec3(-0.5, -0.65, -0.6))));
    vec3 lit = mix(vec3(0.36, 0.41, 0.51), vec3(0.88, 0.89, 0.92), key) * (1.0 - 0.25 * pow(1.0 - abs(n.z), 2.0));
    colour = isShadow ? 0.14 * vec4(0.1, 0.15, 0.25, 1) : vec4(lit, 1);
  }`;

class Mesh {
  /** Null in a browser without WebGL 2. */
  static create() {
    const gl = document.createElement("canvas").getContext("webgl2");
    return gl && new Mesh(gl);
  }

  constructor(gl) {
    const program = gl.createProgram(), { faces, ...attributes } = unpackAll(motion.mesh);
    for (const [kind, source] of [[gl.VERTEX_SHADER, VERTEX_SHADER], [gl.FRAGMENT_SHADER, FRAGMENT_SHADER]]) {
      const shader = gl.createShader(kind);
      gl.shaderSource(shader, source);
      gl.compileShader(shader);
      gl.attachShader(program, shader);
    }
    gl.linkProgram(program);
    if (!gl.getProgramParameter(program, gl.LINK_STATUS)) throw new Error(gl.getProgramInfoLog(program));
    gl.useProgram(program);
    const upload = (target, values) => {
      gl.bindBuffer(target, gl.createBuffer());
      gl.bufferData(target, values, gl.STATIC_DRAW);
    };
    for (const [name, values] of Object.entries(attributes)) {
      const location = gl.getAttribLocation(program, name), size = (3 * values.length) / attributes.vertices.length;
      upload(gl.ARRAY_BUFFER, new Float32Array(values));
      gl.enableVertexAttribArray(location);
      gl.vertexAttribPointer(location, size, gl.FLOAT, false, 0, 0);
    }
    upload(gl.ELEMENT_ARRAY_BUFFER, faces);
    Object.assign(this, { gl, corners: faces.length, uniform: (name) => gl.getUniformLocation(program, name) });
  }

  /** Paints the body onto the pen's canvas, which measures `width` by `height` CSS pixels. */
  draw({ context, camera }, { rotations, joints }, width, height) {
    const { gl, uniform } = this, { width: columns, height: rows } = context.canvas;
    if (gl.canvas.width !== columns || gl.canvas.height !== rows) Object.assign(gl.canvas, { width: columns, height: rows });
    const bones = rotations.map((rotation, joint) => {
      const shift = subtract(joints[joint], rotate(rotation, motion.restJoints[joint]));
      return [...rotation, subtract(shift, camera.position)];
    });
    gl.viewport(0, 0, columns, rows);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    gl.uniformMatrix4x3fv(uniform("bones"), false, bones.flat(2));
    gl.uniformMatrix3fv(uniform("eyeAxes"), false, camera.axes.flat());
    gl.uniform2f(uniform("focal"), (2 * camera.focal) / width, (-2 * camera.focal) / height);
    gl.uniform1f(uniform("floorHeight"), -camera.position[2]);
    for (const isShadow of [true, false]) {
      gl[isShadow ? "disable" : "enable"](gl.DEPTH_TEST);
      gl.uniform1i(uniform("isShadow"), isShadow);
      gl.drawElements(gl.TRIANGLES, this.corners, gl.UNSIGNED_INT, 0);
    }
    context.drawImage(gl.canvas, 0, 0, width, height);
  }
}
