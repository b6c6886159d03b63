// Uploads an array file, and asks which array is meant if the file has several.

import { Refusal, post } from "./api.js";
import { h } from "./dom.js";

export function uploader(path, onUpload) {
  let file = null;

  async function send() {
    const query = new URLSearchParams({ name: file.name, variable: variable.value.trim() });
    try {
      onUpload((await post(`v1/fields?${query}`, file)).id);
      [problem.textContent, choice.hidden] = ["", true];
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      const several = /^file: (.*?); name one .*?\): (.*)/.exec(error.message);
      problem.textContent = several
        ? `In ${file.name}, ${several[1]}: ${several[2]}`
        : error.message;
      choice.hidden = !several;
      if (several) variable.focus();
    }
  }

  function choose() {
    [file] = chooser.files;
    [chooser.value, variable.value] = ["", ""];
    if (file) send();
  }

  function onkeydown(event) {
    if (event.key !== "Enter") return;
    event.preventDefault();
    send();
  }

  const chooser = h("input", {
    type: "file",
    onchange: choose,
    "aria-label": `Upload a file for ${path}`,
  });
  const variable = h("input", { size: 12, onkeydown });
  const use = h("button", { type: "button", onclick: send }, "Use it");
  const choice = h("div", { hidden: true }, h("label", {}, "Which one? ", variable), " ", use);
  const problem = h("p", { className: "problem", role: "alert" });
  return h("div", { className: "faint" }, "or upload ", chooser, problem, choice);
}
