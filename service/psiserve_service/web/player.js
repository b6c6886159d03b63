// A slider over stored frames, with a button to play them.

import { oneAtATime } from "./api.js";
import { h } from "./dom.js";

/** `show(n)` draws a frame and gives its caption. The slider follows a running job from its end. */
export function player(label, show, signal) {
  const caption = h("output");
  let [revision, shown, isPlaying] = [0, "", false];

  const redraw = oneAtATime(async () => {
    caption.value = (await show(slider.valueAsNumber)) ?? caption.value;
    slider.setAttribute("aria-valuetext", caption.value);
    if (isPlaying) setTimeout(advance, 60);
  });

  function advance() {
    if (!isPlaying || signal.aborted) return;
    if (slider.value === slider.max) return togglePlay();
    slider.stepUp();
    redraw();
  }

  function togglePlay() {
    isPlaying = !isPlaying;
    play.textContent = isPlaying ? "Pause" : "Play";
    if (isPlaying && slider.value === slider.max) slider.value = 0;
    if (isPlaying) redraw();
  }

  function update(count, itsRevision) {
    if (!count) return;
    const follows = slider.value === slider.max;
    slider.max = count - 1;
    if (follows) slider.value = slider.max;
    if (revision !== itsRevision || (follows && shown !== slider.value)) redraw();
    [revision, shown] = [itsRevision, slider.value];
  }

  const slider = h("input", { type: "range", max: 0, oninput: redraw, "aria-label": label });
  const play = h("button", { onclick: togglePlay }, "Play");
  return { row: h("div", { className: "row" }, play, slider, caption), redraw, update };
}
