// Requests to the service. Paths are relative, so the page also works behind a proxy's prefix.

import { h, trouble } from "./dom.js";

const TOKEN = "psiserve-token";

export class Refusal extends Error {
  constructor(message, status, errors = []) {
    super(message);
    Object.assign(this, { status, errors });
  }
}

/** Numbers that a double cannot hold, such as a long seed, stay text. */
export function parseJson(text) {
  return JSON.parse(text, (_, value, context) => {
    const isLong = typeof value === "number" && /^\d{16,}$/.test(context?.source ?? "");
    const isVast = typeof value === "number" && !Number.isFinite(value);
    return isLong || isVast ? (context?.source ?? String(value)) : value;
  });
}

async function send(path, options = {}) {
  const token = localStorage.getItem(TOKEN);
  const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(path, { ...options, headers }).catch((error) => {
    throw options.signal?.aborted ? error : new Refusal("The service cannot be reached.");
  });
  if (response.ok) return response;
  if (response.status === 401) return signIn().then(() => send(path, options));
  const problem = await response.json().catch(() => ({}));
  const detail = problem.detail ?? `The service answered ${response.status}.`;
  throw new Refusal(detail, response.status, problem.errors);
}

export async function get(path, options) {
  return parseJson((await (await send(path, options)).text()) || "null");
}

export function post(path, body, options) {
  const isRaw = typeof body === "string" || body instanceof Blob;
  return get(path, { method: "POST", body: isRaw ? body : JSON.stringify(body), ...options });
}

export const remove = (path) => get(path, { method: "DELETE" });

export async function objectUrl(path, options) {
  return URL.createObjectURL(await (await send(path, options)).blob());
}

/** A link cannot carry a token, so with one the file is fetched first. */
export function downloadLink(text, path, filename) {
  async function onclick(event) {
    if (!localStorage.getItem(TOKEN)) return;
    event.preventDefault();
    const href = await objectUrl(path);
    h("a", { href, download: filename }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
  return h("a", { href: path, download: filename, onclick }, text);
}

/** Call `update` until it returns false or `signal` ends, and ride out a restart of the service. */
export async function keepUpdating(update, signal, pause) {
  let hasFailed = false;
  while (!signal.aborted) {
    try {
      const goesOn = document.hidden || (await update());
      if (hasFailed) trouble(null);
      hasFailed = false;
      if (!goesOn) return;
    } catch (error) {
      if (!(error instanceof Refusal) || error.status < 500) throw error;
      trouble(`${error.message} Trying again…`);
      hasFailed = true;
    }
    await new Promise((resolve) => setTimeout(resolve, hasFailed ? 2000 : pause));
  }
}

let signingIn = null;

/** Resolves once the service accepts our token, or needs none. */
export function signIn() {
  signingIn ??= askForToken().finally(() => (signingIn = null));
  return signingIn;
}

async function askForToken() {
  const dialog = document.getElementById("token");
  const input = dialog.querySelector("input");
  while ((await get("page/access")).needs_token) {
    const wasWrong = localStorage.getItem(TOKEN);
    dialog.querySelector(".problem").textContent = wasWrong ? "That token was not accepted." : "";
    dialog.showModal();
    await new Promise((resolve) => (dialog.onclose = resolve));
    localStorage.setItem(TOKEN, input.validity.valid ? input.value.trim() : "");
    input.value = "";
  }
  const forget = document.getElementById("forget");
  forget.hidden = !localStorage.getItem(TOKEN);
  forget.onclick = () => {
    localStorage.removeItem(TOKEN);
    location.reload();
  };
}

/** A function that runs `work` one call at a time, and once more if it was called meanwhile. */
export function oneAtATime(work) {
  let [isBusy, isWanted] = [false, false];
  return async () => {
    isWanted = true;
    if (isBusy) return;
    isBusy = true;
    try {
      while (isWanted) {
        isWanted = false;
        await work();
      }
    } finally {
      isBusy = false;
    }
  };
}
