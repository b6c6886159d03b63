// The buttons that jobs and studies share.

import { post, remove } from "./api.js";
import { h } from "./dom.js";
import { isActive } from "./words.js";

export function actions(path, noun) {
  async function discard() {
    if (!confirm(`Delete this ${noun} and all its data?`)) return;
    await remove(path);
    location.hash = "#/";
  }
  const cancel = h("button", { hidden: true, onclick: () => post(`${path}/cancel`) }, "Cancel");
  return {
    buttons: [cancel, h("button", { onclick: discard }, "Delete")],
    update: (work) => (cancel.hidden = !isActive(work)),
  };
}
