
// The two charts, and how one moves through them.

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const { bed, duration, events, reference } = data;
const results = bed ? [data, bed] : [data];
for (const { traces, waveform } of results) {
  for (const curve of [...traces, ...(waveform ? [waveform] : [])]) curve.levels = await unpack(curve.packed);
}

const lengthButtons = [...document.querySelectorAll("[data-seconds]")];
const lengths = lengthButtons.map((button) => Number(button.dataset.seconds));
const EVENT_LENGTH_S = 300;
const view = { from: 0, length: EVENT_LENGTH_S, event: -1 };

const middle = ([start, end]) => (start + end) / 2;
const shown = () => Math.min(view.length, duration);
const centre = () => view.from + shown() / 2;

/** With both signals, a lane says whose it is. */
const titled = (result, title) => (bed ? `${result === bed ? "Bed" : "Heart"} · ${title}` : title);

function shade(pen, result) {
  fill(pen, result.events, "apnea", 0.12);
  if (result === data && view.event >= 0) fill(pen, [events[view.event]], "apnea", 0.18);
  fill(pen, result.unusable, "unusable", 0.25);
}

function callLanes(minutesHeight) {
  const lanes = results.flatMap((result) => [
    {
      title: titled(result, "Probability of apnea in each minute, 0 to 1"),
      height: minutesHeight,
      draw: (pen) => drawMinutes(pen, result.probability, result.unusable),
    },
    { title: titled(result, "Events"), height: 14, draw: (pen) => fill(pen, result.events, "apnea") },
  ]);
  if (data.asleep) {
    const draw = (pen) => {
      drawBars(pen, data.asleep, "sleep");
      fill(pen, data.unusable, "unusable");
    };
    lanes.push({ title: titled(data, "Probability of sleep, 0 to 1"), height: 24, draw });
  }
  if (reference) {
    const draw = (pen) => {
      fill(pen, reference.scored, "normal", 0.45);
      fill(pen, reference.events ?? reference.apnea, "reference");
    };
    lanes.push({ title: reference.events ? "Reference events" : "Reference apnea minutes", height: 14, draw });
  }
  return lanes;
}

function traceLane(result, trace, height, behind) {
  const draw = (pen) => {
    behind?.(pen, result);
    drawCurve(pen, trace.fs, (i) => trace.levels[i]);
    write(pen, trace.high, 3, pen.top + 11);
    write(pen, trace.low, 3, pen.top + height - 3);
  };
  return { title: titled(result, `${trace.name}, ${trace.unit}`), height, draw };
}

function waveformLane(result) {
  const { waveform } = result;
  const perMinute = 60 * waveform.fs;
  const places = [];
  waveform.minutes.forEach((minute, place) => (places[minute] = place * perMinute));
  const draw = (pen) => {
    shade(pen, result);
    drawCurve(pen, waveform.fs, (i) => waveform.levels[places[Math.floor(i / perMinute)] + (i % perMinute)]);
  };
  const partial = waveform.minutes.length < data.probability.length;
  const title = titled(result, waveform.name + (partial ? ", kept only round the surest events" : ""));
  return { title, height: bed ? 90 : 130, draw };
}

const nightLanes = [...callLanes(bed ? 40 : 56), ...results.map((result) => traceLane(result, result.traces[0], 56))];
const detailLanes = [
  ...callLanes(32),
  ...results.flatMap((result) => result.traces.map((trace) => traceLane(result, trace, bed ? 70 : 100, shade))),
  ...results.filter((result) => result.waveform).map(waveformLane),
];

/** The events before and after the chosen one or, with none chosen, the middle of the view. */
function neighbours() {
  const time = view.event < 0 ? centre() : middle(events[view.event]);
  return [events.findLastIndex((event) => middle(event) < time), events.findIndex((event) => middle(event) > time)];
}

function describeEvent() {
  if (view.event < 0) return events.length ? "Drag to move, or click an event." : `No events were found${bed ? " in the heart" : ""}. Drag to move.`;
  const [start, end, confidence] = events[view.event];
  return `Event ${view.event + 1} of ${events.length}${bed ? " in the heart" : ""}: about ${Math.round(end - start)} s, ending at ${clock(end)}. Confidence ${confidence.toFixed(2)}.`;
}

function render() {
  const to = view.from + shown();
  const { ink, x, height } = drawLanes(element("night"), nightLanes, 0, duration);
  ink.strokeStyle = colour("ink");
  ink.lineWidth = 1.5;
  ink.strokeRect(x(view.from), TITLE_PX - 1, Math.max(x(shown()), 3), height - TITLE_PX + 1);
  drawLanes(element("detail"), detailLanes, view.from, to);

  element("where").value = `${clock(view.from)} to ${clock(to)} from the start`;
  element("chosen").textContent = describeEvent();
  [element("previous").disabled, element("next").disabled] = neighbours().map((index) => index < 0);
  lengthButtons.forEach((button, i) => button.setAttribute("aria-pressed", lengths[i] === view.length));
}

function look(time, event = -1, length = view.length) {
  Object.assign(view, { event, length });
  view.from = Math.min(Math.max(time - shown() / 2, 0), duration - shown());
  render();
}

function lookAtEvent(index, length = view.length) {
  look(middle(events[index]), index, length);
}

function zoom(length) {
  if (length) look(view.event < 0 ? centre() : middle(events[view.event]), view.event, length);
}

/** The event that is nearest to a time and no further than `reach`, or -1. */
function eventNear(time, reach) {
  const gaps = events.map(([start, end]) => Math.max(start - time, time - end, 0));
  const nearest = gaps.reduce((least, gap) => Math.min(least, gap), reach);
  return gaps.indexOf(nearest);
}

/** Call `drag` or `click` with the pointer's place across the canvas, from 0 to 1. */
function follow(canvas, { drag, click }) {
  const place = (pointer) => pointer.offsetX / canvas.clientWidth;
  let press = null;
  canvas.onpointerdown = (pointer) => {
    press = { place: place(pointer), centre: centre(), moved: false };
    canvas.setPointerCapture(pointer.pointerId);
  };
  canvas.onpointermove = (pointer) => {
    if (!press) return;
    press.moved ||= Math.abs(place(pointer) - press.place) * canvas.clientWidth > 4;
    if (press.moved) drag(place(pointer), press);
  };
  canvas.onpointerup = (pointer) => {
    if (press && !press.moved) click(place(pointer), 6 / canvas.clientWidth);
    press = null;
  };
  canvas.onpointercancel = () => (press = null);
}

follow(element("night"), {
  drag: (place) => look(place * duration),
  click: (place, reach) => {
    const index = eventNear(place * duration, reach * duration);
    if (index < 0) look(place * duration);
    else lookAtEvent(index, Math.min(view.length, EVENT_LENGTH_S));
    element("closer").scrollIntoView({ block: "nearest", behavior: "smooth" });
  },
});
follow(element("detail"), {
  drag: (place, press) => look(press.centre - (place - press.place) * shown()),
  click: (place, reach) => {
    const index = eventNear(view.from + place * shown(), reach * shown());
    if (index >= 0) lookAtEvent(index, lengths[Math.max(lengths.indexOf(view.length) - 1, 0)]);
  },
});
element("detail").onkeydown = (key) => {
  const [step, level] = [shown() / 2, lengths.indexOf(view.length)];
  const act = {
    ArrowLeft: () => look(centre() - step),
    ArrowRight: () => look(centre() + step),
    "+": () => zoom(lengths[level - 1]),
    "-": () => zoom(lengths[level + 1]),
  }[key.key];
  if (!act || key.ctrlKey || key.metaKey || key.altKey) return;
  key.preventDefault();
  act();
};
element("previous").onclick = () => lookAtEvent(neighbours()[0]);
element("next").onclick = () => lookAtEvent(neighbours()[1]);
lengthButtons.forEach((button, i) => (button.onclick = () => zoom(lengths[i])));
addEventListener("resize", render);

// Open on the surest event that every signal shows, or else where the last signal is first usable.
const isUsable = (time) => results.at(-1).probability[Math.floor(time / 60)] !== null;
const firstUsable = results.at(-1).probability.findIndex((value) => value !== null);
const [surest] = events.filter((event) => firstUsable < 0 || isUsable(middle(event))).sort((a, b) => b[2] - a[2]);
if (surest) lookAtEvent(events.indexOf(surest));
else look(60 * firstUsable + shown() / 2);
