// Drawing: a canvas is a stack of lanes over one time axis. Times are seconds, and spans [start, end].

const style = getComputedStyle(document.documentElement);
const colour = (name) => style.getPropertyValue(`--${name}`);
const TITLE_PX = 19;
const AXIS_PX = 22;
const TICKS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200, 86400, 172800, 432000];

function clock(seconds, withSeconds = true) {
  const whole = Math.round(seconds);
  const two = (value) => String(Math.floor(value)).padStart(2, "0");
  return `${Math.floor(whole / 3600)}:${two((whole / 60) % 60)}${withSeconds ? `:${two(whole % 60)}` : ""}`;
}

/** Undo the packing of viewer.py. The levels run from 1 to 255, and 0 is a missing sample. */
async function unpack(packed) {
  const bytes = Uint8Array.from(atob(packed), (character) => character.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const levels = new Uint8Array(await new Response(stream).arrayBuffer());
  for (let i = 1; i < levels.length; i++) levels[i] += levels[i - 1];
  return levels;
}

/** Draw `lanes` from one time to another, and return the pen for anything that goes on top. */
function drawLanes(canvas, lanes, from, to) {
  const width = canvas.clientWidth;
  const bottom = lanes.reduce((sum, lane) => sum + TITLE_PX + lane.height, 0);
  canvas.style.height = `${bottom + AXIS_PX}px`;
  canvas.width = width * devicePixelRatio;
  canvas.height = (bottom + AXIS_PX) * devicePixelRatio;
  const ink = canvas.getContext("2d");
  ink.scale(devicePixelRatio, devicePixelRatio);
  ink.font = `12px ${getComputedStyle(canvas).fontFamily}`;
  const x = (time) => ((time - from) / (to - from)) * width;
  const pen = { ink, x, from, to, width, top: 0, height: bottom };

  let top = 0;
  for (const lane of lanes) {
    write(pen, lane.title, 0, top + TITLE_PX - 4);
    top += TITLE_PX;
    const own = { ...pen, top, height: lane.height };
    fill(own, [[from, to]], "wash");
    lane.draw(own);
    top += lane.height;
  }
  drawAxis(pen);
  return pen;
}

function drawAxis(pen) {
  const step = TICKS_S.find((seconds) => pen.x(pen.from + seconds) >= 64) ?? TICKS_S.at(-1);
  for (let time = Math.ceil(pen.from / step) * step; time <= pen.to; time += step) {
    const text = clock(time, pen.to - pen.from < 1800 || step < 60);
    const size = pen.ink.measureText(text).width;
    write(pen, text, Math.min(Math.max(pen.x(time) - size / 2, 0), pen.width - size), pen.height + 17);
    pen.ink.fillRect(Math.min(pen.x(time), pen.width - 1), pen.height, 1, 4);
  }
}

function write({ ink }, text, x, y) {
  ink.fillStyle = colour("grey");
  ink.fillText(text, x, y);
}

function fill({ ink, x, from, to, top, height }, spans, name, alpha = 1) {
  ink.beginPath();
  for (const [start, end] of spans) {
    if (end > from && start < to) ink.rect(x(start), top, Math.max(x(end) - x(start), 0.4), height);
  }
  ink.fillStyle = colour(name);
  ink.globalAlpha = alpha;
  ink.fill();
  ink.globalAlpha = 1;
}

/** One bar for each minute whose value is not null. */
function drawBars({ ink, x, from, top, height }, values, name) {
  const minutePx = x(from + 60);
  const barPx = minutePx > 8 ? minutePx - 1 : minutePx;
  ink.beginPath();
  values.forEach((value, minute) => {
    if (value === null) return;
    const tall = Math.max(value * height, 1.5);
    ink.rect(x(60 * minute), top + height - tall, barPx, tall);
  });
  ink.fillStyle = colour(name);
  ink.fill();
}

function drawMinutes(pen, probability, unusable) {
  const { top, height } = pen;
  drawBars(pen, probability.map((value) => (value < 0.5 ? value : null)), "normal");
  drawBars(pen, probability.map((value) => (value >= 0.5 ? value : null)), "apnea");
  fill({ ...pen, top: top + height / 2, height: 1 }, [[pen.from, pen.to]], "grey", 0.35);
  fill(pen, unusable, "unusable");
}

/** Draw a curve whose sample `i` is `level(i)`. Where samples crowd, each pixel shows their whole range. */
function drawCurve({ ink, x, from, to, width, top, height }, fs, level) {
  const y = (value) => top + height - ((value - 1) / 254) * height;
  const stride = Math.max(Math.floor(((to - from) * fs) / (width * devicePixelRatio)), 1);
  let joined = false;
  ink.beginPath();
  for (let first = Math.floor((from * fs) / stride) * stride; first < to * fs + stride; first += stride) {
    let [low, high] = [255, 0];
    for (let i = first; i < first + stride; i++) {
      const value = level(i);
      if (value) [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
    if (high) {
      ink[joined ? "lineTo" : "moveTo"](x(first / fs), y(low));
      if (high > low) ink.lineTo(x(first / fs), y(high));
    }
    joined = high > 0;
  }
  ink.strokeStyle = colour("ink");
  ink.lineWidth = stride > 2 ? 0.5 : 1.1;
  ink.lineJoin = "round";
  ink.stroke();
}
