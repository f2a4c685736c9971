// Builds elements. Whatever a user wrote goes in as text, and never as markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function table(rows) {
  const line = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const headings = Object.keys(rows[0] ?? {});
  return element(
    "table",
    {},
    line("th", headings),
    ...rows.map((row) => line("td", Object.values(row))),
  );
}

/** Shows an element with that text, or hides it if there is none. */
export function show(id, text) {
  $(id).hidden = !text;
  $(id).textContent = text || "";
}

let toastTimer;

export function toast(text) {
  show("toast", text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => show("toast", ""), 3000 + 50 * text.length);
}

/** A canvas's context, cleared and in CSS pixels, with its width and height. */
export function surface(canvas) {
  const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
  const size = { width: Math.round(width * ratio), height: Math.round(height * ratio) };
  if (canvas.width !== size.width || canvas.height !== size.height) Object.assign(canvas, size);
  const context = canvas.getContext("2d");
  context.reset();
  context.scale(ratio, ratio);
  return [context, width, height];
}

export const sleep = (milliseconds) => new Promise((done) => setTimeout(done, milliseconds));
