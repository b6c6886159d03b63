// Shows the view that the address names. Each view ends its work when its `signal` is aborted.

import { Refusal, signIn } from "./api.js";
import { showComparison } from "./compare.js";
import { trouble } from "./dom.js";
import { showJob } from "./job.js";
import { showJobs } from "./jobs.js";
import { showStudies } from "./studies.js";
import { showStudy } from "./study.js";
import { showSubmit } from "./submit.js";

const VIEWS = {
  "": showJobs,
  new: showSubmit,
  jobs: showJob,
  compare: showComparison,
  studies: (place, display) => (place.id ? showStudy : showStudies)(place, display),
};
let leaving = new AbortController();

async function navigate() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  const [path, query] = location.hash.slice(2).split("?");
  const [name, id = ""] = path.split("/");
  const main = document.querySelector("main");
  main.replaceChildren();
  trouble(null);
  await signIn();
  const show = Object.hasOwn(VIEWS, name) ? VIEWS[name] : showJobs;
  const place = { id: encodeURIComponent(id), query: new URLSearchParams(query), signal };
  await show(place, (...nodes) => {
    if (signal.aborted) return;
    main.replaceChildren(...nodes);
    main.querySelector("h1").focus();
  });
}

addEventListener("unhandledrejection", (event) => {
  if (event.reason instanceof Refusal) trouble(event.reason.message);
  else if (event.reason?.name !== "AbortError") return;
  event.preventDefault();
});
addEventListener("hashchange", navigate);
navigate();
