// What a spec will cost, and how it starts.

import { oneAtATime, post } from "./api.js";
import { equationBlock, facts, h } from "./dom.js";
import { plotGrid } from "./plots.js";
import { drawViews } from "./view.js";
import { bytes, duration, notice } from "./words.js";

export function estimatePanel(signal) {
  const [cost, notices, plots] = [h("div"), h("div"), plotGrid(signal)];
  const written = h("div");
  let [wanted, drawn] = [null, null];

  const preview = oneAtATime(async () => {
    const { name, tags, method, output, checks, time, ...start } = wanted ?? {};
    const matters = JSON.stringify([start, time?.start]);
    if (!wanted || matters === drawn) return;
    notices.replaceChildren(h("p", { className: "faint" }, "Computing the preview…"));
    const reply = await post("page/preview", wanted, { signal });
    drawn = matters;
    await drawViews(plots, reply.views, false);
    notices.replaceChildren(...reply.notices.map((each) => notice(each)));
  });

  /** A spec with errors has no `estimate`. */
  function update(spec, estimate, equation) {
    written.replaceChildren(...(equation ? [equationBlock(equation)] : []));
    cost.replaceChildren(...(estimate ? costOf(estimate) : []));
    plots.style.opacity = estimate ? 1 : 0.3;
    wanted = estimate ? spec : null;
    preview();
  }

  return { cost, picture: [written, h("h2", {}, "The initial state"), notices, plots], update };
}

function costOf({ memory_bytes: memory, disk_bytes: disk, seconds, warnings }) {
  const time = seconds === null ? "known once it runs" : duration(seconds);
  const figures = { Memory: bytes(memory), Disk: bytes(disk), Time: time };
  return [facts(Object.entries(figures)), ...warnings.map((warning) => notice(warning))];
}
